"""A table file as a stream of batches."""

import os
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from cdm.arrays import Ints
from cdm.samples import LabelColumn, SampleBatch
from cdm.times import NO_TIME
from worker.errors import UserError
from worker.settings import Settings
from worker.tables.body import head_and_body
from worker.tables.choice import ColumnChoice
from worker.tables.formats import read_grid
from worker.tables.grid import TableError
from worker.tables.layout import Layout
from worker.tables.source import DAMAGE, TableSource
from worker.terminal import printable


@dataclass(frozen=True, kw_only=True)
class TableBatch(SampleBatch):
    """A table's rows. Their `positions` count the data rows from 0."""

    timestamps: Ints | None = None
    """Like `times`, but a row whose time is blank has that of the row before it."""
    kept: dict[str, LabelColumn] = field(default_factory=dict)
    """The columns that were asked for with `keep`, read as labels are."""

    def select(self, chosen: slice | np.ndarray[Any, Any]) -> Self:
        return replace(
            super().select(chosen), kept={name: cells[chosen] for name, cells in self.kept.items()}
        )


class Table:
    """An open table, to be iterated once. It closes at the end of that, or of a `with` block."""

    name: str  # of the file, for messages
    names: tuple[str, ...] | None  # of the features; None for sample records that hold lists
    header: list[str]  # every column, feature or not
    dropped: list[str]  # the columns that were left out unasked: row numbers, and further times
    width: int
    notices: list[str]  # what was assumed or left out, safe to print; reading on may add to them

    def __init__(self, path: str, choice: ColumnChoice) -> None:
        self.name = "standard input" if path == "-" else printable(path)
        self.notices = []
        self._resources = ExitStack()
        with self._explained():
            self._source = TableSource(path, self._resources)
            self._grid = read_grid(self._source, choice, self.notices)
            self._layout = Layout(self._grid, choice, self.notices)
            head, self._blocks = head_and_body(self._grid.blocks, self.notices)
            self._layout.settle(head)
        self.names = self._layout.names if self._layout.named else None
        self.header, self.dropped = self._grid.header, self._layout.dropped
        self.width = len(self._layout.names)

    def __iter__(self) -> Iterator[TableBatch]:
        layout, done = self._layout, 0
        with self._resources, self._explained():
            for block in self._blocks:
                numbers = np.arange(done, done + len(block), dtype=np.int64)
                done += len(block)
                labels, (rows, texts) = layout.labels(block), layout.rows(block)
                (times, untimed), predictions = layout.times(block), layout.predictions(block)
                yield TableBatch(
                    labels=LabelColumn.of(labels),
                    rows=rows,
                    names=self.names,
                    texts=texts,
                    positions=numbers,
                    times=times if times is None or untimed is None else np.where(untimed, NO_TIME, times),
                    timestamps=times,
                    predictions=None if predictions is None else LabelColumn.of(predictions),
                    kept={name: LabelColumn.of(cells) for name, cells in layout.kept(block).items()},
                )
            layout.finish()

    def share_read(self) -> float | None:
        """How far the reading is, from 0 to 1; None for a pipe."""
        return (self._grid.share_read or self._source.share_read)()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._resources.close()

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except (TableError, *DAMAGE) as error:
            self._resources.close()
            cause = str(error) if isinstance(error, TableError) else getattr(error, "strerror", None)
            raise UserError(
                printable(f"{self.name}: {cause or f'it is damaged or cut short ({error})'}")
            ) from None


def read_table(
    path: str | os.PathLike[str],
    label: str = "label",
    ignore: Sequence[str] = (),
    *,
    keep: Sequence[str] = (),
    features: Sequence[str] | None = None,
    features_field: str = "features",
    time: str | None = None,
    prediction: str | None = None,
    text: Sequence[str] = (),
) -> Table:
    """Opens a table file, or standard input for "-". Any fault of the file is a `UserError` that names it.

    The columns in `ignore` and `keep` are no features; those in `keep` come with each batch. Given
    `features`, the file must have those columns, and no other is read. The columns in `text` hold
    categories, whatever they look like. Without `time`, the first column of times is the event time.
    """
    return Table(
        os.fspath(path), ColumnChoice(label, ignore, keep, features, features_field, time, prediction, text)
    )


def open_table(
    path: str | os.PathLike[str],
    settings: Settings,
    label: str = "label",
    ignore: Sequence[str] = (),
    *,
    keep: Sequence[str] = (),
    features: Sequence[str] | None = None,
    training: bool = False,
) -> Table:
    """`read_table` as the settings say. A `training` set need not have their time and prediction columns.

    The settings serve topics and other files too, so a column that only they ignore need not be there.
    """
    text = settings.text or ()
    optional = set(settings.ignore or ()) - set(ignore)
    if training:
        optional |= {*text, *filter(None, [settings.time_field, settings.prediction_field])}
    choice = ColumnChoice(
        label=label,
        ignore=tuple(dict.fromkeys([*ignore, *(settings.ignore or ())])),
        keep=keep,
        features=features,
        features_field=settings.features_field,
        time=settings.time_field,
        prediction=settings.prediction_field,
        text=text,
        label_field=settings.label_field if label == "label" else None,
        optional=frozenset(optional),
    )
    return Table(os.fspath(path), choice)
