"""Dates and times as people write them, in milliseconds since 1970. Without a zone they are UTC."""

import functools
import re
from collections.abc import Callable
from datetime import UTC, datetime, timedelta

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from cdm.times import NO_TIME
from worker.reading.mapping.times import event_time
from worker.tables.cells import each_distinct, is_missing, quoted
from worker.tables.grid import CellError

# Times are floats until the last step, so that a blank can be NaN. They are exact up to 2**53.
Reader = Callable[[pa.Array], NDArray[np.float64]]

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
SPREADSHEET_DAYS = "spreadsheet days"
_YEAR_10000 = 253_402_300_800_000
_CLOCK = r"(\d\d?):(\d\d)(?::(\d\d(?:[.,]\d+)?))? ?([AP]M)? ?(?:Z|UTC|GMT)? ?(?:([+-])(\d\d):?(\d\d)?)?"
_TIME_OF_DAY = re.compile(_CLOCK, re.IGNORECASE)
_STAMP = re.compile(rf"(.{{6,30}}?)(?:(?:T|,? +){_CLOCK})?", re.IGNORECASE)
DAY_FIRST = ("%d/%m/%Y", "%d-%m-%Y", "%d/%m/%y")
MONTH_FIRST = ("%m/%d/%Y", "%m-%d-%Y", "%m/%d/%y")
_CERTAIN = (
    *("%Y-%m-%d", "%Y/%m/%d", "%Y.%m.%d", "%d.%m.%Y", "%d.%m.%y", "%Y年%m月%d日"),
    *("%d %b %Y", "%d %B %Y", "%d-%b-%Y", "%d-%b-%y", "%b %d, %Y", "%B %d, %Y", "%b %d %Y", "%a, %d %b %Y"),
)


def is_time_of_day(text: str) -> bool:
    return bool(_TIME_OF_DAY.fullmatch(text))


def written_time(text: str, order: tuple[str, ...] = ()) -> float | None:
    """The time that `text` spells, with `order` to read 01/02/2026; None if it spells none."""
    match = _STAMP.fullmatch(text)
    if not match or (day := _day(match[1], order)) is None:
        return None
    hours, minutes, seconds, half, sign, zone_hours, zone_minutes = match.groups("0")[1:]
    hour = int(hours) if half == "0" else int(hours) % 12 + 12 * (half.upper() == "PM")
    second = float(seconds.replace(",", "."))
    if hour > 24 or int(minutes) > 59 or second >= 61:
        return None
    zone = (60 * int(zone_hours) + int(zone_minutes)) * (-1 if sign == "-" else 1)
    return day + (60 * hour + int(minutes) - zone) * 60_000 + round(second * 1e6) // 1000


@functools.lru_cache(maxsize=4096)
def _day(text: str, order: tuple[str, ...]) -> int | None:
    if not re.search(r"\d\D+\d", text):
        return None
    for form in (*order, *_CERTAIN):
        try:
            return (datetime.strptime(text, form).replace(tzinfo=UTC) - _EPOCH) // timedelta(milliseconds=1)
        except ValueError:
            continue
    return None


def written_times(order: tuple[str, ...]) -> Reader:
    def one(text: str) -> float:
        time = np.nan if is_missing(text) else written_time(text, order)
        if time is None:
            raise ValueError(
                f"{quoted(text)} is not a time like the column's others. "
                "Correct or empty the cell, or leave the column out with --ignore"
            )
        return time

    def read(cells: pa.Array) -> NDArray[np.float64]:
        # Arrow is quick to read a column of ISO times, and slow to fail on one: a cell shows which it is.
        for zone in (None, "UTC"):
            try:
                cells[:1].cast(pa.timestamp("us", zone), safe=False)
                micros = cells.cast(pa.timestamp("us", zone), safe=False).cast(pa.int64())
            except pa.ArrowException:
                continue
            return np.floor(np.asarray(micros.cast(pa.float64(), safe=False), np.float64) / 1000)
        return each_distinct(cells, one, np.float64)

    return read


def record_times(cells: pa.Array) -> NDArray[np.float64]:
    """Each cell as a worker reads a record's time field."""

    def one(text: str) -> float:
        try:
            time = NO_TIME if is_missing(text) else event_time(text)
        except ValueError as error:
            raise ValueError(f"{quoted(text)}: {error}. Correct or empty the cell") from None
        return np.nan if time == NO_TIME else time

    return each_distinct(cells, one, np.float64)


def counted_times(
    numbers: NDArray[np.float64],
) -> tuple[str, Callable[[NDArray[np.float64]], NDArray[np.float64]]] | None:
    """What these numbers count, if they are all times of this era, and how to make milliseconds of them."""
    low, high = numbers.min(), numbers.max()
    for name, size in (("seconds", 1e3), ("milliseconds", 1), ("microseconds", 1e-3), ("nanoseconds", 1e-6)):
        if low * size >= 3e11 and high * size <= 4.2e12:
            return f"{name} since 1970", lambda values: np.rint(values * size)  # noqa: B023
    if low >= 19_000_101 and high <= 21_001_231 and not np.isnan(_compact_dates(numbers)).any():
        return "dates like 20260131", _compact_dates
    if low >= 29_000 and high <= 73_000:
        return SPREADSHEET_DAYS, lambda days: np.rint((days - 25_569) * 86_400) * 1000
    return None


def _compact_dates(numbers: NDArray[np.float64]) -> NDArray[np.float64]:
    distinct, codes = np.unique(numbers, return_inverse=True)
    days = [
        _day(f"{n // 10_000:.0f}-{n // 100 % 100:.0f}-{n % 100:.0f}", ()) if np.isfinite(n) else None
        for n in distinct
    ]
    return np.array(days, np.float64)[codes]


class Clock:
    """Event times, block after block. A blank takes the time before it."""

    def __init__(self, read: Reader) -> None:
        self._read = read
        self._last = np.nan

    def __call__(self, cells: pa.Array) -> tuple[NDArray[np.int64], NDArray[np.bool_]]:
        """The times, and which of them were blank."""
        times = self._read(cells)
        if (wild := np.abs(times) >= _YEAR_10000).any():
            raise CellError(int(wild.argmax()), "this is not a time like the column's others")
        known = ~np.isnan(times)
        if not known.all():
            start = times[known.argmax()] if np.isnan(self._last) else self._last
            times = np.append(np.nan_to_num(start), times[known])[np.cumsum(known)]
        self._last = times[-1]
        return times.astype(np.int64), ~known
