"""Parses event times for the library, for records and for tables.

An event time is a whole number of milliseconds since 1970 in UTC. A time that names no zone is in UTC.
"""

import contextlib
import functools
import math
import re
from collections.abc import Sequence
from datetime import UTC, date, datetime, timedelta
from decimal import Decimal
from zoneinfo import ZoneInfo

NO_TIME = -1
"""The time of a sample that has none."""

EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
YEAR_10000 = 253_402_300_800_000
"""No event time is this far from 1970."""
INFINITE_TIMES = ("infinity", "-infinity")
"""How PostgreSQL writes a time later or earlier than all others. Such a time is read as missing."""

DAY_FIRST = ("%d/%m/%Y", "%d-%m-%Y", "%d/%m/%y")
MONTH_FIRST = ("%m/%d/%Y", "%m-%d-%Y", "%m/%d/%y")
_UNAMBIGUOUS_DATES = (
    *("%Y-%m-%d", "%Y/%m/%d", "%Y.%m.%d", "%d.%m.%Y", "%d.%m.%y", "%Y年%m月%d日"),
    *("%d %b %Y", "%d %B %Y", "%d-%b-%Y", "%d-%b-%y", "%b %d, %Y", "%B %d, %Y", "%b %d %Y", "%a, %d %b %Y"),
)
_CLOCK = r"(\d\d?):(\d\d)(?::(\d\d(?:[.,]\d+)?))? ?([AP]M)? ?(?:Z|UTC|GMT)? ?(?:([+-])(\d\d):?(\d\d)?)?"
TIME_OF_DAY = re.compile(_CLOCK, re.IGNORECASE)
_DATE_AND_CLOCK = re.compile(rf"(.{{6,30}}?)(?:(?:T|,? +){_CLOCK})?", re.IGNORECASE)
_MILLISECOND = timedelta(milliseconds=1)


def event_time(value: object) -> int:
    """The time that a number, text, date or msgpack timestamp stands for, or NO_TIME for a blank.

    Raises ValueError for any other value. A number's size tells its unit: see `milliseconds_per_unit`.

    >>> same = 1797000000, 1797000000000, "2026-12-11T15:40+01:00", "2026-12-11 14:40:00 UTC", "1797000000.0"
    >>> {event_time(value) for value in same}, event_time(20261211) == event_time("11 Dec 2026")
    ({1797000000000}, True)
    """
    if type(value) is int and 10**11 <= value < 10**14:  # the usual case in records
        return value
    if value is None:
        return NO_TIME
    if isinstance(value, str):
        return _from_text(value.strip())
    if isinstance(value, date):
        return _from_date(value)
    if isinstance(value, int | float | Decimal) and not isinstance(value, bool):
        return _from_number(value if isinstance(value, int) else float(value))
    if nanoseconds := getattr(value, "to_unix_nano", None):
        return _checked(nanoseconds() // 10**6)
    raise ValueError(f"a time must be a number or ISO 8601 text, not {type(value).__name__}")


def written_time(text: str, date_formats: Sequence[str] = ()) -> int | None:
    """The time that `text` spells as a date with an optional clock time, or None. A bare number is None.

    A date such as 01/02/2026 is read only if `date_formats` is DAY_FIRST or MONTH_FIRST.

    >>> written_time("1970-01-01T03:00+01:00[Europe/Rome]"), written_time("1/2/1970 2:00 AM", MONTH_FIRST)
    (7200000, 93600000)
    """
    if text.replace(".", "", 1).isdecimal():  # `fromisoformat` takes some counts of seconds for dates
        return None
    stamp, bracket, region = text.partition("[")
    try:
        moment = datetime.fromisoformat(stamp.upper().removesuffix(" UTC"))
    except ValueError:
        return _from_date_and_clock(text, tuple(date_formats))
    if bracket and moment.tzinfo is None:
        try:
            moment = moment.replace(tzinfo=ZoneInfo(region.removesuffix("]")))
        except (LookupError, OSError, ValueError):
            return None
    return _from_date(moment)


def milliseconds_per_unit(count: float) -> float:
    """Guesses the unit of a count since 1970 from its size. The guess is right for times after March 1973."""
    size = abs(count)
    return 1e3 if size < 1e11 else 1 if size < 1e14 else 1e-3 if size < 1e17 else 1e-6


def compact_date(number: float) -> int | None:
    """The date that a number such as 20260131 spells, or None."""
    if 19_000_101 <= number <= 21_001_231 and number == int(number):
        with contextlib.suppress(ValueError):
            return _from_date(date.fromisoformat(str(int(number))))
    return None


def _from_text(text: str) -> int:
    if not text or text in INFINITE_TIMES:
        return NO_TIME
    if (time := written_time(text)) is not None:
        return time
    try:
        number = int(text) if text.isdecimal() else float(text)
    except ValueError:
        raise ValueError("the time is neither a number nor a date like 2026-01-31T14:30:00Z") from None
    return _from_number(number)


def _from_date(moment: date) -> int:
    if not isinstance(moment, datetime):
        moment = datetime(moment.year, moment.month, moment.day)
    milliseconds = ((moment if moment.tzinfo else moment.replace(tzinfo=UTC)) - EPOCH) // _MILLISECOND
    # The last millisecond of 1969 would be mistaken for NO_TIME.
    return 0 if milliseconds == NO_TIME else milliseconds


def _from_number(number: float) -> int:
    if isinstance(number, float) and math.isnan(number):
        return NO_TIME
    if abs(number) >= 1e21:
        return _checked(YEAR_10000)
    if (day := compact_date(number)) is not None:
        return day
    unit = milliseconds_per_unit(number)
    return _checked(round(number * unit if unit > 1 else number / round(1 / unit)))


def _from_date_and_clock(text: str, date_formats: tuple[str, ...]) -> int | None:
    match = _DATE_AND_CLOCK.fullmatch(text)
    if not match or (day := _midnight(match[1], date_formats)) is None:
        return None
    hours, minutes, seconds, half, sign, zone_hours, zone_minutes = match.groups("0")[1:]
    hour = int(hours) if half == "0" else int(hours) % 12 + 12 * (half.upper() == "PM")
    second = float(seconds.replace(",", "."))
    if hour > 24 or int(minutes) > 59 or second >= 61:
        return None
    zone = (60 * int(zone_hours) + int(zone_minutes)) * (-1 if sign == "-" else 1)
    return day + (60 * hour + int(minutes) - zone) * 60_000 + round(second * 1e6) // 1000


@functools.lru_cache(maxsize=4096)
def _midnight(text: str, date_formats: tuple[str, ...]) -> int | None:
    if re.search(r"\d\D+\d", text):  # spares most words the slow `strptime`
        for date_format in (*date_formats, *_UNAMBIGUOUS_DATES):
            with contextlib.suppress(ValueError):
                return _from_date(datetime.strptime(text, date_format))
    return None


def _checked(milliseconds: int) -> int:
    if abs(milliseconds) >= YEAR_10000:
        raise ValueError("the time is beyond the year 9999")
    return milliseconds
