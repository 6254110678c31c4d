"""Which column is the label, which are features, and how each is read."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeVar

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from cdm.labels import canonical_label
from cdm.method import MAX_FEATURES
from worker.tables.cells import each_distinct, is_numeric
from worker.tables.columns import Column, by_numbers, categories, classify, is_time_by_name
from worker.tables.grid import Block, CellError, Grid, TableError
from worker.tables.header import find_column, find_columns, listed, tidy
from worker.tables.numbers import Numbers
from worker.tables.times import Clock

T = TypeVar("T")
_DECIMAL_COMMA = re.compile(r"-?\d+,\d+")


class Choice(NamedTuple):
    """The columns that the caller names."""

    label: str
    ignore: Sequence[str]
    keep: Sequence[str]
    features: Sequence[str] | None


class Layout:
    def __init__(self, grid: Grid, choice: Choice) -> None:
        self._grid = grid
        self._header = header = [tidy(name) for name in grid.header]
        self._label = find_column(header, choice.label, "--label")
        self._kept = {name: find_column(header, name, "which was asked for") for name in choice.keep}
        self._left_out = {self._label, *self._kept.values()}
        self._left_out |= {
            index for name in choice.ignore for index in find_columns(header, name, "--ignore")
        }
        # Columns that are features whatever their numbers look like, by the names that they go by.
        self._certain = {index: header[index] for index in grid.features or ()}
        if grid.features is not None:
            # Of a sample record's other fields, only a time is of use.
            others = set(range(len(header))) - self._certain.keys()
            self._left_out |= {index for index in others if not is_time_by_name(header[index])}
        if choice.features and grid.named:
            self._certain = {find_column(header, name, "a feature"): name for name in choice.features}
            self._left_out |= set(range(len(header))) - self._certain.keys()
        self._features: dict[int, Column] = {}
        self._clock: tuple[int, Clock] | None = None
        self._mark: str | None = None

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(self._certain.get(index, self._header[index]) for index in self._features)

    def settle(self, head: Block, notices: list[str]) -> None:
        """Decides what each remaining column is, from the first rows."""
        columns = {
            index: self._read(head, index, lambda cells: self._classify(index, cells))  # noqa: B023
            for index in range(len(self._header))
            if index not in self._left_out
        }
        self._share_decimal_mark([c.read for c in columns.values() if isinstance(c.read, Numbers)])
        notes: dict[str, list[str]] = {}
        for index, column in columns.items():
            if isinstance(column.read, Numbers) and index not in self._certain:
                name = self._header[index]
                column = self._read(head, index, lambda cells: by_numbers(name, column, cells))  # noqa: B023
            if note := self._place(index, column):
                notes.setdefault(note, []).append(self._title(index))
        for note, titles in notes.items():
            notices.append(
                f"{'column' if len(titles) == 1 else 'each of the columns'} {listed(titles, 8)} {note}"
            )
        self._check_features()

    def labels(self, block: Block) -> list[str | None]:
        return self._read(block, self._label, self._as_labels)

    def kept(self, block: Block) -> dict[str, list[str | None]]:
        return {name: self._read(block, index, self._as_labels) for name, index in self._kept.items()}

    def rows(self, block: Block) -> NDArray[np.float64]:
        rows = np.empty((len(block), len(self._features)))
        for place, (index, column) in enumerate(self._features.items()):
            rows[:, place] = self._read(block, index, column.read)
        return rows

    def timestamps(self, block: Block) -> NDArray[np.int64] | None:
        return self._read(block, *self._clock) if self._clock else None

    def _classify(self, index: int, cells: pa.Array) -> Column:
        if index in self._grid.categories:
            return categories(cells)
        if index in (self._grid.features or ()):
            return Column("feature", Numbers("", ".")) if is_numeric(cells) else categories(cells)
        return classify(self._header[index], cells)

    def _share_decimal_mark(self, columns: list[Numbers]) -> None:
        marks = {column.mark for column in columns if column.mark}
        self._mark = marks.pop() if len(marks) == 1 else None
        for column in columns:
            column.table_mark, column.points_may_group = self._mark, self._grid.points_may_group

    def _place(self, index: int, column: Column) -> str:
        """Gives the column its part, and returns what the user should know of it."""
        if column.role == "time" and self._clock is None:
            self._clock = index, Clock(column.read)
            return " and ".join(filter(None, [column.note, "is the event time, not a feature"]))
        if self._certain and index not in self._certain:
            return ""
        if column.role == "feature":
            self._features[index] = column
            return column.note
        reason = "is another time" if column.role == "time" else column.note
        return reason and f"{reason}: it is not a feature"

    def _check_features(self) -> None:
        if not self._features:
            raise TableError(f"no column is left to be a feature. The columns are: {listed(self._header)}")
        if len(self._features) > MAX_FEATURES:
            raise TableError(f"it has {len(self._features):,} features, and the limit is {MAX_FEATURES:,}")
        name, count = Counter(self.names).most_common(1)[0]
        if count > 1:
            raise TableError(f"{count} columns are named {name!r}: rename all but one")

    def _as_labels(self, cells: pa.Array) -> list[str | None]:
        def label(text: str) -> str | None:
            if text.casefold() in ("true", "false"):
                return canonical_label(text.casefold() == "true")
            if self._mark == "," and _DECIMAL_COMMA.fullmatch(text):
                text = text.replace(",", ".")
            # Among labels that are stored as numbers, NaN is a blank and no class's name.
            return None if not text or (text == "nan" and is_numeric(cells)) else canonical_label(text)

        labels: list[str | None] = each_distinct(cells, label, object).tolist()
        return labels

    def _title(self, index: int) -> str:
        return repr(self._header[index]) if self._header[index] else str(index + 1)

    def _read(self, block: Block, index: int, read: Callable[[pa.Array], T]) -> T:
        try:
            return read(block.columns[index])
        except CellError as error:
            raise TableError(
                f"row {block.lines[error.index]}, column {self._title(index)}: {error}"
            ) from None
