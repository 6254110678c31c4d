"""Which column is the label, which are features, and how each is read."""

import functools
import re
from collections import Counter
from collections.abc import Callable
from typing import TypeVar

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from cdm.labels import canonical_label
from cdm.method import MAX_FEATURES
from worker.reading.mapping.features import as_floats
from worker.tables.cells import MISSING_TEXT, each_distinct, is_numeric, is_time, texts
from worker.tables.choice import ColumnChoice, Places
from worker.tables.columns import Column, Texts, by_numbers, categories, classify, is_time_by_name, named_time
from worker.tables.grid import Block, CellError, Grid, TableError
from worker.tables.header import listed
from worker.tables.numbers import Numbers
from worker.tables.order import Order
from worker.tables.times import Clock, record_times

T = TypeVar("T")
_DECIMAL_COMMA = re.compile(r"-?\d+,\d+")


class Layout:
    def __init__(self, grid: Grid, choice: ColumnChoice, notices: list[str]) -> None:
        self._grid, self._choice, self._notices = grid, choice, notices
        self._places = places = Places(grid, choice, notices)
        self._header, self._left_out = places.names, places.taken
        # Columns that are features whatever their numbers look like, by the names that they go by.
        self._certain = dict(places.inside)
        self._beside = f"is outside {choice.features_field!r}: it is not a feature"
        # Sample records that hold lists do not name their features.
        listed_ones = [places.header[i].endswith(f"[{name}]") for i, name in places.inside.items()]
        self.named = not (listed_ones and all(listed_ones))
        if choice.features and self.named:
            self._certain = {places.feature(name): name for name in choice.features}
            self._beside = "is not among the features that were named: it is left out"
        self._features: dict[int, Column] = {}
        self._clock: tuple[int, Clock] | None = None
        self._order = Order()
        self._mark: str | None = None
        self._texts: Texts = {}
        self._no_prediction: frozenset[str] = frozenset()
        # Dropped with no notice, as nothing has stood in them so far.
        self._empty: list[int] = []
        self.dropped: list[str] = []

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(self._certain.get(index, self._header[index]) for index in self._features)

    def settle(self, head: Block) -> None:
        """Decides what each remaining column is, from the first rows."""
        notes: dict[str, list[str]] = {}
        if (time := self._places.time) is not None:
            column = Column("time", record_times)
            if not self._grid.exact:
                column = self._read(head, time, functools.partial(named_time, self._header[time]))
            self._clock = time, Clock(column.read)
            if column.note:
                notes[column.note] = [self._title(time)]
        columns = {}
        for index in sorted(set(range(len(self._header))) - self._left_out):
            if self._is_beside_the_features(index):
                notes.setdefault(self._beside, []).append(self._title(index))
            else:
                columns[index] = self._read(head, index, functools.partial(self._classify, index))
        self._share_decimal_mark([c.read for c in columns.values() if isinstance(c.read, Numbers)])
        for index, column in columns.items():
            if isinstance(column.read, Numbers) and index not in self._certain:
                column = self._read(head, index, functools.partial(by_numbers, self._header[index], column))
            if note := self._place(index, column):
                notes.setdefault(note, []).append(self._title(index))
        if (prediction := self._places.prediction) is not None and not self._grid.exact:
            # R writes NA where a model gave no answer, which is no wrong answer. But it may name a class.
            self._no_prediction = MISSING_TEXT - set(self.labels(head))
            for word in sorted(self._no_prediction.intersection(self._read(head, prediction, texts)) - {""}):
                notes[f"has no prediction where it says {word!r}"] = [self._title(prediction)]
        for note, titles in notes.items():
            self._notices.append(
                f"{'column' if len(titles) == 1 else 'each of the columns'} {listed(titles, 8)} {note}"
            )
        self._check_features()

    def labels(self, block: Block) -> list[str | None]:
        return self._read(block, self._places.label, self._as_labels)

    def predictions(self, block: Block) -> list[str | None] | None:
        index = self._places.prediction
        if index is None:
            return None
        return [None if p in self._no_prediction else p for p in self._read(block, index, self._as_labels)]

    def kept(self, block: Block) -> dict[str, list[str | None]]:
        return {name: self._read(block, index, self._as_labels) for name, index in self._places.kept.items()}

    def rows(self, block: Block) -> tuple[NDArray[np.float64], Texts]:
        """The features, and the text behind their categories' codes."""
        self._texts.clear()
        rows = np.empty((len(block), len(self._features)))
        for place, (index, column) in enumerate(self._features.items()):
            if block.values and index in self._places.inside and not is_numeric(block.columns[index]):
                rows[:, place] = as_floats(block.values[index], self._texts)
            else:
                rows[:, place] = self._read(block, index, column.read)
        for index in [index for index in self._empty if any(self._read(block, index, texts))]:
            self._empty.remove(index)
            self._notices.append(f"column {self._title(index)} has no name: it is not a feature")
        return rows, dict(self._texts)

    def times(self, block: Block) -> tuple[NDArray[np.int64] | None, NDArray[np.bool_] | None]:
        """Each row's time, and which rows left the column that `--time-field` names blank."""
        if self._clock is None:
            return None, None
        times, blank = self._read(block, *self._clock)
        self._order.add(times)
        return times, None if self._places.time is None else blank

    def finish(self) -> None:
        """Tells what only the whole file shows."""
        if self._clock and (fault := self._order.fault()):
            self._notices.append(f"the times in column {self._title(self._clock[0])} {fault}")
        unplaced, ignores = self._grid.unplaced.items(), self._places.matcher(self._choice.ignore)
        if lost := [f"{name[:40]!r} in row {row}" for name, row in unplaced if not ignores(name)]:
            self._notices.append(f"left out, as the first rows have no such column: {listed(lost, 8)}")

    def _is_beside_the_features(self, index: int) -> bool:
        if not self._certain or index in self._certain:
            return False
        # Of a sample record's other fields, only a time is of use.
        may_be_time = self._clock is None and not (self._choice.features and self.named)
        return not (may_be_time and is_time_by_name(self._header[index]))

    def _classify(self, index: int, cells: pa.Array) -> Column:
        if index in self._grid.categories or index in self._places.text:
            return categories(cells, self._texts)
        if index in self._places.inside and not is_time(cells):
            return (
                Column("feature", Numbers("", ".", self._header[index]))
                if is_numeric(cells)
                else categories(cells, self._texts)
            )
        return classify(self._header[index], cells, self._texts)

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
            return self._beside
        if column.role == "feature":
            self._features[index] = column
            return column.note
        reason = "is another time" if column.role == "time" else column.note
        if not reason:
            self._empty.append(index)
        elif self._header[index]:
            self.dropped.append(self._header[index])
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
        name = self._header[index] if self.named else self._places.header[index]
        return repr(name) if name else str(index + 1)

    def _read(self, block: Block, index: int, read: Callable[[pa.Array], T]) -> T:
        try:
            return read(block.columns[index])
        except CellError as error:
            raise TableError(
                f"row {block.lines[error.index]}, column {self._title(index)}: {error}"
            ) from None
