"""Decides from a column's first cells what it is: a feature, the event time, or something to drop."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from cdm.values import feature_value
from worker.tables import times
from worker.tables.cells import MISSING_TEXT, each_distinct, is_missing, is_numeric, quoted, texts
from worker.tables.grid import CellError
from worker.tables.numbers import WORDS, Numbers, common_unit, plain_numbers, readings, shown_marks

_TIME_NAME = re.compile(
    r"(?:^|[\W_])(?i:time|timestamp|date|datetime|ts)(?:[\W_]|$)|[a-z](?:Time|Date|At$)|_(?i:at)$"
)
_SURE_TIME_NAME = re.compile(
    r"@?(?:event[\W_]?)?(?:timestamp|date[\W_]?time|date)|event[\W_]?time", re.IGNORECASE
)
_COUNTER_NAME = re.compile(
    r"id|idx|index|row[\W_]?(?:id|no|num|number)?|offset|seq|no\.?|nr|#", re.IGNORECASE
)
_NO_NAME = re.compile(r"|unnamed: ?\d+|\.\.\.\d+", re.IGNORECASE)
_FEW_VALUES = 20


@dataclass(frozen=True)
class Column:
    role: Literal["feature", "time", "dropped"]
    read: Callable[[pa.Array], NDArray[np.float64]]
    # What to tell the user: it follows the words "column 'x'".
    note: str = ""


def classify(name: str, head: pa.Array) -> Column:
    """What the column is, but for what its numbers may show: see `by_numbers`."""
    if pa.types.is_timestamp(head.type) or pa.types.is_date(head.type):
        empty = head.null_count == len(head)
        return _dropped("is a time, and empty") if empty else Column("time", times.written_times(()))
    if _NO_NAME.fullmatch(name):
        values = list(filter(None, texts(head)))
        return _written_time(values) or _dropped("has no name, so it is taken for an index" if values else "")
    if (numbers := plain_numbers(head)) is not None:
        if np.isnan(numbers).all():
            return Column("feature", _Undecided(name), "is empty in the first rows")
        return Column("feature", Numbers("", None if is_numeric(head) else _mark(head, "")))
    values = [text for text in texts(head) if not is_missing(text)]
    return (_written_time(values) or _numbers_or_text(head, values)) if values else categories(head)


def is_time_by_name(name: str) -> bool:
    return bool(_TIME_NAME.search(name) or _SURE_TIME_NAME.fullmatch(name))


def by_numbers(name: str, column: Column, head: pa.Array) -> Column:
    """A column of numbers may yet be a clock or a row counter, which would drift for ever."""
    numbers = column.read(head)
    numbers = numbers[~np.isnan(numbers)]
    if not len(numbers) or not np.isfinite(numbers).all():
        return column
    steps = np.diff(numbers)
    rising = len(steps) >= 4 and bool((steps >= 0).all()) and numbers[-1] > numbers[0]
    in_order = len(steps) >= 4 and max((steps >= 0).mean(), (steps <= 0).mean()) >= 0.9 and steps.any()
    if _SURE_TIME_NAME.fullmatch(name) or (_TIME_NAME.search(name) and in_order):
        if counted := times.counted_times(numbers):
            return Column("time", lambda cells: counted[1](column.read(cells)), f"holds {counted[0]}")
        if rising:
            return _dropped("is a time in no known unit")
    distinct = (numbers % 1 == 0).all() and len(np.unique(numbers)) == len(numbers) > 1
    if distinct and (_COUNTER_NAME.fullmatch(name) or (rising and (steps == 1).all())):
        return _dropped("counts the rows")
    if rising and len(np.unique(numbers)) > max(100, len(numbers) // 2):
        return Column("feature", column.read, "only ever rises, which is a drift: consider --ignore")
    return column


def categories(head: pa.Array) -> Column:
    values = [text for text in texts(head) if text not in MISSING_TEXT]
    if plain_numbers(head) is not None:
        return Column("feature", _category_codes)
    note = "is text, so its values are categories"
    if len(values) >= 100 and len(set(values)) > 0.9 * len(values):
        note += f". Nearly all differ, like {quoted(values[0])}: consider --ignore"
    return Column("feature", _category_codes, note)


def _category_codes(cells: pa.Array) -> NDArray[np.float64]:
    def code(text: str) -> float:
        if text.casefold() in ("true", "false"):
            return WORDS[text.casefold()]
        return feature_value(None if text in MISSING_TEXT else text)

    return each_distinct(cells, code, np.float64)


def _dropped(note: str) -> Column:
    return Column("dropped", _category_codes, note)


def _mark(head: pa.Array, unit: str) -> str | None:
    # A hundred cells nearly always show it, and a column that they leave open is asked again later.
    marks = shown_marks(texts(head[:100]), unit)
    return marks.most_common(1)[0][0] if marks else None


def _numbers_or_text(head: pa.Array, values: list[str]) -> Column:
    unit = common_unit(values)
    words = sum(not readings(value, unit) for value in values)
    # A few levels such as 1, 2, 3 and "4+" are categories; a rare word among numbers is a mistake.
    levels = len(set(values)) <= _FEW_VALUES and words >= max(5, len(values) / 10)
    if 2 * words > len(values) or levels:
        return categories(head)
    marks = shown_marks(values, unit)
    numbers = Numbers(unit, marks.most_common(1)[0][0] if marks else None)
    return Column("feature", numbers, f"is read as numbers, without their {unit!r}" if unit else "")


def _written_time(values: list[str]) -> Column | None:
    some = values[:50]
    if 2 * sum(map(times.is_time_of_day, some)) > len(some):
        return _dropped("is a time of day with no date")
    orders = (times.DAY_FIRST, times.MONTH_FIRST)
    if 2 * sum(
        any(times.written_time(value, order) is not None for order in orders) for value in some
    ) <= len(some):
        return None
    day_first, month_first = ([times.written_time(value, order) for value in values] for order in orders)
    if day_first.count(None) == month_first.count(None):
        for value, one, other in zip(values, day_first, month_first, strict=True):
            if one != other:
                return _dropped(
                    f"has dates like {quoted(value)}, where day and month cannot be told apart "
                    "(write 2026-01-31 to have event times)"
                )
    order = orders[day_first.count(None) > month_first.count(None)]
    return Column("time", times.written_times(order))


class _Undecided:
    """A column that starts empty. Its first values say whether it holds numbers or categories."""

    def __init__(self, name: str) -> None:
        self._name = name
        self._read: Callable[[pa.Array], NDArray[np.float64]] | None = None

    def __call__(self, cells: pa.Array) -> NDArray[np.float64]:
        if self._read is None:
            column = classify(self._name, cells)
            if isinstance(column.read, _Undecided):
                return np.full(len(cells), np.nan)
            if column.role != "feature":
                first = next(index for index, text in enumerate(texts(cells)) if not is_missing(text))
                raise CellError(first, "this is a time, in a column that began empty: pass it to --ignore")
            self._read = column.read
        return self._read(cells)
