"""Opens one or several table files as a stream of batches."""

import os
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from dataclasses import replace
from typing import Self

import numpy as np

from worker.settings import Settings
from worker.tables.batch import TableBatch
from worker.tables.body import data_blocks, peek_head
from worker.tables.choice import ColumnChoice
from worker.tables.dataset import Dataset
from worker.tables.files import find_files, is_one_file
from worker.tables.formats import read_grid
from worker.tables.layout import TableLayout
from worker.tables.order import OrderCheck
from worker.tables.source import TableSource, explained
from worker.terminal import printable

Path = str | os.PathLike[str]


class Table:
    """An open table, which can be iterated once. It closes when the iteration or a `with` block ends."""

    name: str
    """What messages call the table."""
    paths: list[str]
    """The files that it reads."""
    can_reread: bool
    """False for a pipe, which cannot be opened a second time."""
    header: list[str]
    """The names of all the columns, whether features or not."""
    names: tuple[str, ...] | None
    """The features' names, or None for sample records that hold lists."""
    width: int
    dropped: list[str]
    """The columns that were left out without being ignored, such as row numbers and further times."""
    settings: Settings
    """The caller's settings, with `text` naming the features that the user or the file calls categories."""
    notices: list[str]
    """What was assumed or left out, safe to print. Reading the rows may add more."""

    def __init__(self, paths: Sequence[str], choice: ColumnChoice) -> None:
        self.name = "standard input" if list(paths) == ["-"] else printable(paths[0])
        if len(paths) > 1:
            self.name += f" and {len(paths) - 1} more"
        self.notices = []
        with explained(self.name), ExitStack() as resources:
            self._files = (
                _SingleFile(paths[0], choice, self.notices, resources)
                if is_one_file(paths)
                else Dataset(find_files(paths), choice, self.notices, resources)
            )
            self._resources = resources.pop_all()
        self.paths, layout = self._files.paths, self._files.layout
        self.can_reread = all(path != "-" and os.path.isfile(path) for path in self.paths)
        self.header, self.dropped, self.width = layout.header, layout.dropped, len(layout.names)
        self.names = layout.names if layout.named else None
        self.settings = choice.settings.model_copy(update={"text": layout.categories or None})

    def __iter__(self) -> Iterator[TableBatch]:
        done, order = 0, OrderCheck()
        with self._resources, explained(self.name):
            for batch in self._files.batches:
                if batch.timestamps is not None:
                    order.add(batch.timestamps)
                yield replace(batch, positions=np.arange(done, done + len(batch), dtype=np.int64))
                done += len(batch)
        self._files.layout.finish(order.fault())

    @property
    def unplaced(self) -> list[str]:
        """The features found so far that the first rows lack, and that are therefore left out."""
        return self._files.layout.unplaced_features()

    @property
    def late_fields(self) -> list[str]:
        """Like `unplaced`, but with whole paths, and with the fields outside the features too."""
        return list(self._files.layout.late_columns())

    def share_read(self) -> float | None:
        """How far the reading is, from 0 to 1, or None for a pipe."""
        return self._files.share_read()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._resources.close()


class _SingleFile:
    """One file or pipe, which is read once and in its own order. `Dataset` is its counterpart for several."""

    def __init__(self, path: str, choice: ColumnChoice, notices: list[str], resources: ExitStack) -> None:
        self.paths = [path]
        source = TableSource(path, resources)
        grid = read_grid(source, choice, notices)
        self.layout = TableLayout(grid, choice, notices)
        head, blocks = peek_head(data_blocks(grid.blocks, notices))
        self.layout.settle(head)
        self.batches = self.layout.batches(blocks)
        self.share_read = grid.share_read or source.share_read


def open_table(
    paths: Path | Sequence[Path],
    settings: Settings,
    label: str = "label",
    ignore: Sequence[str] = (),
    *,
    keep: Sequence[str] = (),
    features: Sequence[str] | None = None,
    training: bool = False,
) -> Table:
    """Opens files, patterns or folders as one table, or standard input for "-".

    A single file is read in its own order, and anything else in the order of its times. Any fault of a file
    is a `UserError` that names the file.

    The columns in `ignore` and `keep` are not features, and those in `keep` come with each batch. If
    `features` is given, the table must have those columns, and no other is a feature. A `training` set may
    lack the time, prediction and version columns that the settings name.
    """
    # The settings also serve topics and other files, so a column that only they ignore need not be here.
    optional = set(settings.ignore or ()) - set(ignore)
    if training:
        roles = (settings.time_field, settings.prediction_field, settings.version_field)
        optional |= {*(settings.text or ()), *filter(None, roles)}
    ignored = tuple(dict.fromkeys([*ignore, *(settings.ignore or ())]))
    choice = ColumnChoice(settings, label, ignored, keep, features, frozenset(optional))
    listed = [paths] if isinstance(paths, str | os.PathLike) else paths
    return Table([os.fspath(path) for path in listed], choice)


def read_table(
    paths: Path | Sequence[Path],
    label: str = "label",
    ignore: Sequence[str] = (),
    *,
    keep: Sequence[str] = (),
    features: Sequence[str] | None = None,
) -> Table:
    """`open_table` under the default settings."""
    return open_table(paths, Settings.model_validate({}), label, ignore, keep=keep, features=features)
