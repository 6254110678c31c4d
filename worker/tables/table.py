"""A table file as a stream of batches."""

import os
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from worker.errors import UserError
from worker.tables.body import head_and_body
from worker.tables.formats import read_grid
from worker.tables.grid import TableError
from worker.tables.layout import Choice, Layout
from worker.tables.source import DAMAGE, Source
from worker.terminal import printable


@dataclass(frozen=True)
class Batch:
    labels: list[str | None]  # canonical; None where the cell is blank
    rows: NDArray[np.float64]  # a column for each feature; NaN is missing, and categories are their codes
    timestamps: NDArray[np.int64] | None  # milliseconds since 1970, if the table has a time column
    numbers: NDArray[np.int64]  # each row's place among the data rows, from 0
    kept: dict[str, list[str | None]]  # the columns asked for with `keep`, read as labels are


class Table:
    """An open table, to be iterated once. It closes at the end of that, or of a `with` block."""

    name: str  # of the file, for messages
    names: tuple[str, ...] | None  # of the features; None for sample records that hold lists
    width: int
    notices: list[str]  # what was assumed or left out, safe to print; reading on may add to them

    def __init__(self, path: str, choice: Choice, features_field: str) -> None:
        self.name = "standard input" if path == "-" else printable(path)
        self.notices = []
        self._resources = ExitStack()
        with self._explained():
            self._source = Source(path, self._resources)
            self._grid = read_grid(self._source, choice.label, features_field, self.notices)
            self._layout = Layout(self._grid, choice)
            head, self._blocks = head_and_body(self._grid.blocks, self.notices)
            self._layout.settle(head, self.notices)
        self.names = self._layout.names if self._grid.named else None
        self.width = len(self._layout.names)

    def __iter__(self) -> Iterator[Batch]:
        layout, done = self._layout, 0
        with self._resources, self._explained():
            for block in self._blocks:
                numbers = np.arange(done, done + len(block), dtype=np.int64)
                done += len(block)
                yield Batch(
                    layout.labels(block),
                    layout.rows(block),
                    layout.timestamps(block),
                    numbers,
                    layout.kept(block),
                )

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
) -> Table:
    """Opens a table file, or standard input for "-". Any fault of the file is a `UserError` that names it.

    The columns in `ignore` and `keep` are no features; those in `keep` come with each batch. Given
    `features`, the file must have those columns, and no other is read.
    """
    return Table(os.fspath(path), Choice(label, ignore, keep, features), features_field)
