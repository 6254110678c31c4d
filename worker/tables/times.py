"""Reads a column of cells as event times, with the parser of `cdm.times`."""

import functools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from cdm.arrays import Floats, Ints
from cdm.times import (
    INFINITE_TIMES,
    NO_TIME,
    YEAR_10000,
    compact_date,
    event_time,
    milliseconds_per_unit,
    written_time,
)
from worker.tables.cells import each_distinct, is_missing, is_time, quoted

SPREADSHEET_DAYS = "spreadsheet days"
_UNIT_NAMES = {1e3: "seconds", 1: "milliseconds", 1e-3: "microseconds", 1e-6: "nanoseconds"}
_YEAR_1979, _YEAR_2103 = 3e11, 4.2e12


class TimeUnit(NamedTuple):
    """What a column of numbers counts."""

    name: str
    milliseconds: Callable[[Floats], Floats]


def written_times(cells: pa.Array, date_formats: Sequence[str] = ()) -> Floats:
    """Reads dates, as text or of a time type. The result is in floats, so that a blank can be NaN."""
    # Arrow reads a column of ISO times quickly but fails on one slowly, so the first cell is tried alone.
    for zone in (None, "UTC"):
        try:
            cells[:1].cast(pa.timestamp("us", zone), safe=False)
            typed = cells if is_time(cells) else cells.cast(pa.timestamp("us", zone), safe=False)
        except pa.ArrowException:
            continue
        moments = typed.to_numpy(zero_copy_only=False).astype("datetime64[ms]")
        times = moments.view(np.int64).astype(np.float64)
        # Databases export "infinity" as a time that is out of range.
        return np.where(np.isnat(moments) | (np.abs(times) >= YEAR_10000), np.nan, times)
    return each_distinct(cells, functools.partial(_written_time, date_formats=date_formats), np.float64)


def _written_time(text: str, date_formats: Sequence[str]) -> float:
    if is_missing(text) or text in INFINITE_TIMES:
        return np.nan
    if (time := written_time(text, date_formats)) is None:
        raise ValueError(
            f"{quoted(text)} is not a time like the column's others. "
            "Correct or empty the cell, or leave the column out with --ignore"
        )
    return time


def record_times(cells: pa.Array) -> Floats:
    """Reads each cell as a worker reads a record's time field."""

    def read(text: str) -> float:
        try:
            time = NO_TIME if is_missing(text) else event_time(text)
        except ValueError as error:
            raise ValueError(f"{quoted(text)}: {error}. Correct or empty the cell") from None
        return np.nan if time == NO_TIME else time

    return each_distinct(cells, read, np.float64)


def time_unit(numbers: Floats) -> TimeUnit | None:
    """The unit in which all these numbers are plausible times, if there is one."""
    low, high = numbers.min(), numbers.max()
    size = milliseconds_per_unit(low)
    if low * size >= _YEAR_1979 and high * size <= _YEAR_2103:
        return TimeUnit(f"{_UNIT_NAMES[size]} since 1970", lambda counts: np.rint(counts * size))
    if not np.isnan(_compact_dates(numbers)).any():
        return TimeUnit("dates like 20260131", _compact_dates)
    if low >= 29_000 and high <= 73_000:
        return TimeUnit(SPREADSHEET_DAYS, lambda days: np.rint((days - 25_569) * 86_400) * 1000)
    return None


def _compact_dates(numbers: Floats) -> Floats:
    distinct, codes = np.unique(numbers, return_inverse=True)
    return np.array(list(map(compact_date, distinct.tolist())), np.float64)[codes]


class BlankTimeFiller:
    """Gives each blank time the time before it, over the blocks of one file."""

    def __init__(self) -> None:
        self._last = np.nan

    def __call__(self, times: Floats) -> Ints:
        known = ~np.isnan(times)
        if not known.all():
            start = times[known.argmax()] if np.isnan(self._last) else self._last
            times = np.append(np.nan_to_num(start), times[known])[np.cumsum(known)]
        self._last = times[-1]
        return times.astype(np.int64)
