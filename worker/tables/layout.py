"""Decides which columns of a table are features, and reads its blocks as samples."""

import functools
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from typing import TypeVar

import numpy as np
import pyarrow as pa

from cdm.arrays import Floats
from cdm.labels import canonical_label
from cdm.method import MAX_FEATURES
from cdm.samples import LabelColumn
from cdm.times import NO_TIME, YEAR_10000
from cdm.values import FIRST_CATEGORY
from worker.reading.mapping.paths import WHOLE_RECORD
from worker.tables.batch import TableBatch
from worker.tables.cells import MISSING_TEXT, each_distinct, is_numeric, is_time, texts
from worker.tables.choice import ColumnChoice, ColumnRoles, column_matcher
from worker.tables.columns import (
    Column,
    Texts,
    category_column,
    classify,
    classify_numbers,
    classify_partition_key,
    is_time_by_name,
    mapped_column,
    named_time,
)
from worker.tables.grid import Block, CellError, Grid, TableError
from worker.tables.header import listed, name_inside
from worker.tables.numbers import NumberReader
from worker.tables.predictions import predicted_classes
from worker.tables.times import BlankTimeFiller

T = TypeVar("T")
_DECIMAL_COMMA = re.compile(r"-?\d+,\d+")
# Row numbers and times are dropped only once the rows are seen, so a header may be a little too wide.
_MOST_DROPPED = 100


class TableLayout:
    """What each column is. Call `settle` with the first rows, then `batches`, then `finish`."""

    def __init__(self, grid: Grid, choice: ColumnChoice, notices: list[str]) -> None:
        self._grid, self._choice, self._notices = grid, choice, notices
        self._roles = roles = ColumnRoles(grid, choice, notices)
        self.header = grid.header
        self.dropped: list[str] = []
        self.categories: tuple[str, ...] = ()
        """The features whose numbers are declared to be categories. In the batches they are still numbers."""
        in_list = [roles.header[index].endswith(f"[{name}]") for index, name in roles.inside.items()]
        self.named = not (in_list and all(in_list))
        """False for sample records that hold lists, whose features have no names."""
        # If the features field or the caller declares the features, no other column is one.
        self._declared = dict(roles.inside)
        self._undeclared_note = f"is outside {choice.settings.features_field!r}: it is not a feature"
        if choice.features and self.named:
            self._declared = {roles.feature(name): name for name in choice.features}
            self._undeclared_note = "is not among the features that were named: it is left out"
        self._features: dict[int, Column] = {}
        self._time: tuple[int, Column] | None = None
        self._decimal_mark: str | None = None
        self._texts: Texts = {}
        self._missing_predictions = MISSING_TEXT
        # Columns with no name and, so far, no value. They get a notice only if a value appears.
        self._empty: list[int] = []
        named_columns = {index for index, name in enumerate(roles.header) if name}
        candidates = len(set(self._declared or named_columns) - roles.not_features)
        if candidates > MAX_FEATURES + _MOST_DROPPED:
            raise _too_wide(candidates)

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(self._declared.get(index, self._roles.names[index]) for index in self._features)

    @property
    def has_times(self) -> bool:
        return self._time is not None

    def settle(self, head: Block) -> None:
        """Decides from the first rows what each column is that the user did not name."""
        roles = self._roles
        notes: list[tuple[int, str]] = []
        if roles.time is not None:
            column = mapped_column("time", self._texts)
            if not self._grid.is_mapped:
                column = self._read(head, roles.time, functools.partial(named_time, roles.names[roles.time]))
            self._time = roles.time, column
            notes.append((roles.time, column.note))
        columns = {}
        for index in sorted(set(range(len(self.header))) - roles.not_features):
            if self._is_unused(index):
                notes.append((index, self._undeclared_note))
            else:
                columns[index] = self._read(head, index, functools.partial(self._classify, index))
        self._share_decimal_mark([c.read for c in columns.values() if isinstance(c.read, NumberReader)])
        for index, column in columns.items():
            if isinstance(column.read, NumberReader) and index not in self._declared:
                column = self._read(
                    head, index, functools.partial(classify_numbers, roles.names[index], column)
                )
            notes.append((index, self._assign(index, column)))
        notes += self._settle_predictions(head)
        self._announce(notes)
        self._check_features()
        self.categories = tuple(
            name if self.named else str(place)
            for place, (index, name) in enumerate(zip(self._features, self.names, strict=True))
            if index in roles.text or (index in self._grid.categories and self._has_numbers(head, index))
        )

    def batches(self, blocks: Iterable[Block]) -> Iterator[TableBatch]:
        """The blocks of one file as samples, with positions that count from each block's start."""
        fill = BlankTimeFiller()
        return (self._batch(block, fill) for block in blocks)

    def _batch(self, block: Block, fill: BlankTimeFiller) -> TableBatch:
        roles, times, timestamps = self._roles, None, None
        if self._time:
            times = timestamps = fill(read := self.times(block))
            if roles.time is not None:  # as in a record, a blank in the named field is no time
                times = np.where(np.isnan(read), NO_TIME, timestamps)
        return TableBatch(
            labels=(labels := self._labels(block, roles.label)),
            rows=self._rows(block),
            names=self.names if self.named else None,
            texts=dict(self._texts),
            positions=np.arange(len(block)),
            times=times,
            timestamps=timestamps,
            predictions=self._predictions(block, labels),
            versions=None if roles.version is None else self._labels(block, roles.version),
            kept={name: self._labels(block, index) for name, index in roles.kept.items()},
        )

    def times(self, block: Block) -> Floats:
        """Each row's event time, or NaN for a blank."""
        assert self._time is not None
        index, column = self._time

        def read(cells: pa.Array) -> Floats:
            times = column.read(cells)
            if (out_of_range := np.abs(times) >= YEAR_10000).any():
                raise CellError(int(out_of_range.argmax()), "this is not a time like the column's others")
            return times

        return self._read(block, index, read)

    def finish(self, order_fault: str | None) -> None:
        """Adds the notices that need the whole table to have been read."""
        if self._time and order_fault:
            self._notices.append(f"the times in column {self._title(self._time[0])} {order_fault}")
        if lost := [f"{path[:40]!r} in row {row}" for path, row in self.late_columns().items()]:
            self._notices.append(f"left out, as the first rows have no such column: {listed(lost, 8)}")

    def unplaced_features(self) -> list[str]:
        field = self._grid.features_field or WHOLE_RECORD
        return [name for path in self.late_columns() if (name := name_inside(path, field))]

    def late_columns(self) -> dict[str, int | str]:
        """The fields that the first rows lack and that are not ignored, each with its first row."""
        ignores = column_matcher(self._choice.ignore, self._grid.features_field)
        return {path: row for path, row in self._grid.unplaced.items() if not ignores(path)}

    def _is_unused(self, index: int) -> bool:
        if not self._declared or index in self._declared:
            return False
        # Outside the features field, only the event time is of use.
        may_be_time = self._time is None and not (self._choice.features and self.named)
        return not (may_be_time and is_time_by_name(self._roles.names[index]))

    def _classify(self, index: int, cells: pa.Array) -> Column:
        name = self._roles.names[index]
        if self._grid.is_mapped and index in self._roles.inside:
            return mapped_column("feature", self._texts, cells)
        if index in self._roles.text or (index in self._grid.categories and not is_time(cells)):
            return category_column(cells, self._texts)
        if name in self._grid.keys and index not in self._declared:
            return classify_partition_key(name, cells, self._texts)
        if index not in self._roles.inside or is_time(cells):
            return classify(name, cells, self._texts)
        if is_numeric(cells):
            return Column("feature", NumberReader("", ".", name))
        return category_column(cells, self._texts)

    def _share_decimal_mark(self, readers: list[NumberReader]) -> None:
        marks = {reader.mark for reader in readers if reader.mark}
        self._decimal_mark = marks.pop() if len(marks) == 1 else None
        for reader in readers:
            reader.table_mark, reader.points_may_group = self._decimal_mark, self._grid.points_may_group

    def _assign(self, index: int, column: Column) -> str:
        """Makes the column the event time or a feature, or drops it. Returns a note for the user, if any."""
        if column.role == "time" and self._time is None:
            self._time = index, column
            return " and ".join(filter(None, [column.note, "is the event time, not a feature"]))
        if self._declared and index not in self._declared:
            return self._undeclared_note
        if column.role == "feature":
            self._features[index] = column
            return column.note
        reason = "is another time" if column.role == "time" else column.note
        if not reason:
            self._empty.append(index)
        elif self._roles.names[index]:
            self.dropped.append(self._roles.names[index])
        return reason and f"{reason}: it is not a feature"

    def _settle_predictions(self, head: Block) -> list[tuple[int, str]]:
        """R writes NA where a model gave no answer. Such a word is no prediction, unless it names a class."""
        if len(self._roles.prediction) != 1 or self._grid.is_mapped:
            return []
        [index] = self._roles.prediction
        self._missing_predictions = MISSING_TEXT - set(self._labels(head, self._roles.label))
        words = self._missing_predictions.intersection(self._read(head, index, texts)) - {""}
        return [(index, f"has no prediction where it says {word!r}") for word in sorted(words)]

    def _announce(self, notes: list[tuple[int, str]]) -> None:
        titles: dict[str, list[str]] = {}
        for index, note in notes:
            if note:
                titles.setdefault(note, []).append(self._title(index))
        for note, columns in titles.items():
            subject = "column" if len(columns) == 1 else "each of the columns"
            self._notices.append(f"{subject} {listed(columns, 8)} {note}")

    def _check_features(self) -> None:
        if not self._features:
            raise TableError(
                f"no column is left to be a feature. The columns are: {listed(self._roles.names)}"
            )
        if len(self._features) > MAX_FEATURES:
            raise _too_wide(len(self._features))
        name, count = Counter(self.names).most_common(1)[0]
        if count > 1:
            raise TableError(f"{count} columns are named {name!r}: rename all but one")

    def _has_numbers(self, head: Block, index: int) -> bool:
        return bool((self._read(head, index, self._features[index].read) < FIRST_CATEGORY).any())

    def _rows(self, block: Block) -> Floats:
        self._texts.clear()
        rows = np.empty((len(block), len(self._features)))
        for place, (index, column) in enumerate(self._features.items()):
            rows[:, place] = self._read(block, index, column.read)
        for index in [index for index in self._empty if any(self._read(block, index, texts))]:
            self._empty.remove(index)
            self._notices.append(f"column {self._title(index)} has no name: it is not a feature")
        return rows

    def _predictions(self, block: Block, labels: LabelColumn) -> LabelColumn | None:
        if not (prediction := self._roles.prediction):
            return None
        first, missing = next(iter(prediction)), self._missing_predictions
        if self._grid.is_mapped:
            return self._labels(block, first)
        columns = [
            [None if cell in missing else cell for cell in self._labels(block, at)] for at in prediction
        ]
        parts, threshold = list(filter(None, prediction.values())), self._choice.settings.prediction_threshold
        return self._read(block, first, lambda _: predicted_classes(columns, parts, labels, threshold))

    def _labels(self, block: Block, index: int) -> LabelColumn:
        if self._grid.is_mapped and index not in self._roles.kept.values():
            return LabelColumn.of(block.columns[index].to_pylist())
        return LabelColumn.of(self._read(block, index, self._as_labels))

    def _as_labels(self, cells: pa.Array) -> list[str | None]:
        def label(text: str) -> str | None:
            if text.casefold() in ("true", "false"):
                return canonical_label(text.casefold() == "true")
            if self._decimal_mark == "," and _DECIMAL_COMMA.fullmatch(text):
                text = text.replace(",", ".")
            # Among labels that are stored as numbers, NaN is a blank and not a class's name.
            return None if not text or (text == "nan" and is_numeric(cells)) else canonical_label(text)

        labels: list[str | None] = each_distinct(cells, label, object).tolist()
        return labels

    def _title(self, index: int) -> str:
        name = (self._roles.names if self.named else self._roles.header)[index]
        return repr(name) if name else str(index + 1)

    def _read(self, block: Block, index: int, read: Callable[[pa.Array], T]) -> T:
        """Applies `read` to a column, and adds the row and the column to the message of any bad cell."""
        try:
            return read(block.columns[index])
        except CellError as error:
            raise TableError(
                f"row {block.lines[error.index]}, column {self._title(index)}: {error}"
            ) from None


def _too_wide(features: int) -> TableError:
    return TableError(
        f"it has {features:,} features, and the limit is {MAX_FEATURES:,}: leave some out with --ignore"
    )
