"""Decides from a column's first cells whether it is a feature or the event time, or is dropped."""

import functools
import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pyarrow as pa

from cdm.arrays import Floats
from cdm.times import DAY_FIRST, MONTH_FIRST, TIME_OF_DAY, written_time
from cdm.values import feature_value
from worker.tables import times
from worker.tables.cells import MISSING_TEXT, each_distinct, is_missing, is_numeric, is_time, quoted, texts
from worker.tables.grid import CellError
from worker.tables.numbers import WORDS, NumberReader, common_unit, plain_numbers, readings, shown_marks

_TIME_NAME = re.compile(
    r"(?:^|[\W_])(?i:time|timestamp|date|datetime|ts)(?:[\W_]|$)|[a-z](?:Time|Date|At$)|_(?i:at)$"
)
_SURE_TIME_NAME = re.compile(
    r"@?(?:event[\W_]?)?(?:timestamp|date[\W_]?time|date)|event[\W_]?time", re.IGNORECASE
)
_COUNTER_NAME = re.compile(
    r"id|idx|index|row[\W_]?(?:id|no|num|number)?|offset|seq|no\.?|nr|#", re.IGNORECASE
)
_CALENDAR_NAME = re.compile(r"year|quarter|month|week|day|hour", re.IGNORECASE)
_NO_NAME = re.compile(r"|unnamed: ?\d+|\.\.\.\d+", re.IGNORECASE)
# Codes such as 20260131-12 and 2026-W05 are valid ISO 8601, but are no reason to take a column for times.
_ISO_LOOKALIKE = re.compile(r"\d{8}(?!T)|\d{4}-?W|\d{4}-\d\d-\d\d[^ T]", re.IGNORECASE)
_FEW_VALUES = 20

Texts = dict[float, str]
"""The text behind each category's code. The readers of categories add to it."""


@dataclass(frozen=True)
class Column:
    """What a column is, and the function that reads its cells as numbers."""

    role: Literal["feature", "time", "dropped"]
    read: Callable[[pa.Array], Floats]
    note: str = ""
    """A notice for the user, which continues a sentence that starts with "column 'x'"."""


def classify(name: str, head: pa.Array, seen: Texts) -> Column:
    """Classifies a column by its type and its spelling. Pass a column of numbers on to `classify_numbers`."""
    if is_time(head):
        empty = head.null_count == len(head)
        return _dropped("is a time, and empty") if empty else Column("time", times.written_times)
    if _NO_NAME.fullmatch(name):
        values = list(filter(None, texts(head)))
        return _written_time(values) or _dropped("has no name, so it is taken for an index" if values else "")
    if (numbers := plain_numbers(head)) is not None:
        if np.isnan(numbers).all():
            return Column("feature", _LateReader(name, seen), "is empty in the first rows")
        return Column(
            "feature", NumberReader("", None if is_numeric(head) else _decimal_mark(head, ""), name)
        )
    values = [text for text in texts(head) if not is_missing(text)]
    return (
        (_written_time(values) or _numbers_or_text(name, head, values, seen))
        if values
        else category_column(head, seen)
    )


def named_time(name: str, head: pa.Array) -> Column:
    """The column that `--time-field` names. It is the time even if its name and order do not suggest so."""
    column = classify(name, head, {})
    if column.role == "dropped" and head.null_count < len(head):
        raise CellError(0, f"--time-field names this column, which {column.note}")
    if not isinstance(column.read, NumberReader):
        return column if column.role == "time" else Column("time", times.record_times)
    numbers = column.read(head)
    numbers = numbers[~np.isnan(numbers)]
    unit = times.time_unit(numbers)
    if unit and unit.name == times.SPREADSHEET_DAYS:
        return Column("time", lambda cells: unit.milliseconds(column.read(cells)), f"holds {unit.name}")
    small = not unit and np.median(numbers) < 1e8
    return Column(
        "time", times.record_times, "holds small numbers, which are taken for seconds" if small else ""
    )


def is_time_by_name(name: str) -> bool:
    return bool(_TIME_NAME.search(name) or _SURE_TIME_NAME.fullmatch(name))


def classify_numbers(name: str, column: Column, head: pa.Array) -> Column:
    """Checks whether a column of numbers is a time or a row counter, which would always drift."""
    numbers = column.read(head)
    numbers = numbers[~np.isnan(numbers)]
    if not len(numbers) or not np.isfinite(numbers).all():
        return column
    steps = np.diff(numbers)
    rising = len(steps) >= 4 and bool((steps >= 0).all()) and numbers[-1] > numbers[0]
    in_order = len(steps) >= 4 and max((steps >= 0).mean(), (steps <= 0).mean()) >= 0.9 and steps.any()
    if _SURE_TIME_NAME.fullmatch(name) or (_TIME_NAME.search(name) and in_order):
        if unit := times.time_unit(numbers):
            return Column("time", lambda cells: unit.milliseconds(column.read(cells)), f"holds {unit.name}")
        if rising:
            return _dropped("is a time in no known unit")
    distinct = (numbers % 1 == 0).all() and len(np.unique(numbers)) == len(numbers) > 1
    if distinct and (_COUNTER_NAME.fullmatch(name) or (rising and (steps == 1).all())):
        return _dropped("counts the rows")
    if (rising or (steps <= 0).all()) and len(np.unique(numbers)) > max(100, len(numbers) // 2):
        way = "rises" if rising else "falls"
        return Column("feature", column.read, f"only ever {way}, which is a drift: consider --ignore")
    return column


def classify_partition_key(name: str, head: pa.Array, seen: Texts) -> Column:
    """A column that comes from folder names. One that counts days or batches would drift for ever."""
    column = classify(name, head, seen)
    if column.role == "feature" and (_CALENDAR_NAME.fullmatch(name) or re.match(r"\d", texts(head[:1])[0])):
        return _dropped("only numbers the folders")
    return column


def category_column(head: pa.Array, seen: Texts) -> Column:
    codes = functools.partial(_category_codes, seen=seen)
    values = [text for text in texts(head) if text not in MISSING_TEXT]
    if plain_numbers(head) is not None:
        return Column("feature", codes)
    note = "is text, so its values are categories"
    if len(values) >= 100 and len(set(values)) > 0.9 * len(values):
        note += f". Nearly all differ, like {quoted(values[0])}: consider --ignore"
    return Column("feature", codes, note)


def mapped_column(role: Literal["feature", "time"], seen: Texts, head: pa.Array | None = None) -> Column:
    """A column of sample records, whose values the mapping for topics has read already."""

    def read(cells: pa.Array) -> Floats:
        if is_numeric(cells):
            return np.asarray(cells.to_numpy(zero_copy_only=False), np.float64)
        return np.array([feature_value(cell, seen) for cell in cells.to_pylist()])

    return Column(role, read, "" if head is None else category_column(head, seen).note)


def _category_codes(cells: pa.Array, seen: Texts | None = None) -> Floats:
    def code(text: str) -> float:
        if text.casefold() in ("true", "false"):
            return WORDS[text.casefold()]
        return feature_value(None if text in MISSING_TEXT else text, seen)

    return each_distinct(cells, code, np.float64)


def _dropped(note: str) -> Column:
    return Column("dropped", _category_codes, note)


def _decimal_mark(head: pa.Array, unit: str) -> str | None:
    """The decimal mark that the first 100 cells show. If they show none, the reader checks later cells."""
    marks = shown_marks(texts(head[:100]), unit)
    return marks.most_common(1)[0][0] if marks else None


def _numbers_or_text(name: str, head: pa.Array, values: list[str], seen: Texts) -> Column:
    unit = common_unit(values)
    words = sum(not readings(value, unit) for value in values)
    # A few levels such as 1, 2, 3 and "4+" are categories; a rare word among numbers is a mistake.
    levels = len(set(values)) <= _FEW_VALUES and words >= max(5, len(values) / 10)
    if 2 * words > len(values) or levels:
        return category_column(head, seen)
    marks = shown_marks(values, unit)
    numbers = NumberReader(unit, marks.most_common(1)[0][0] if marks else None, name)
    return Column("feature", numbers, f"is read as numbers, without their {unit!r}" if unit else "")


def _written_time(values: list[str]) -> Column | None:
    """The column, if most of its values are dates or times of day. Otherwise None."""
    some = values[:50]
    if 2 * sum(bool(TIME_OF_DAY.fullmatch(value)) for value in some) > len(some):
        return _dropped("is a time of day with no date")
    orders = (DAY_FIRST, MONTH_FIRST)
    if 2 * sum(
        not _ISO_LOOKALIKE.match(value) and any(written_time(value, order) is not None for order in orders)
        for value in some
    ) <= len(some):
        return None
    day_first, month_first = ([written_time(value, order) for value in values] for order in orders)
    if day_first.count(None) == month_first.count(None):
        for value, one, other in zip(values, day_first, month_first, strict=True):
            if one != other:
                return _dropped(
                    f"has dates like {quoted(value)}, where day and month cannot be told apart "
                    "(write 2026-01-31 to have event times)"
                )
    order = orders[day_first.count(None) > month_first.count(None)]
    return Column("time", functools.partial(times.written_times, date_formats=order))


class _LateReader:
    """Reads a column that starts empty. Its first values decide whether it holds numbers or categories."""

    def __init__(self, name: str, seen: Texts) -> None:
        self._name, self._seen = name, seen
        self._read: Callable[[pa.Array], Floats] | None = None

    def __call__(self, cells: pa.Array) -> Floats:
        if self._read is None:
            column = classify(self._name, cells, self._seen)
            if isinstance(column.read, _LateReader):
                return np.full(len(cells), np.nan)
            if column.role != "feature":
                first = next(index for index, text in enumerate(texts(cells)) if not is_missing(text))
                raise CellError(first, "this is a time, in a column that began empty: pass it to --ignore")
            self._read = column.read
        return self._read(cells)
