"""A field's value as an event time, in milliseconds since 1970. Without a zone it is UTC."""

import contextlib
import math
from datetime import UTC, date, datetime, timedelta
from decimal import Decimal

import msgpack

from cdm.times import NO_TIME

TIME_TYPES = (date, msgpack.Timestamp)
"""What a format that has a type for times decodes them to."""

_EPOCH, _MILLISECOND = datetime(1970, 1, 1, tzinfo=UTC), timedelta(milliseconds=1)
_YEAR_10000 = 253_402_300_800_000


def event_time(value: object) -> int:
    """NO_TIME for a blank. Raises ValueError for what is no time.

    A number's size tells its unit, from seconds to nanoseconds, which is right for any time after March 1973.

    >>> same = 1797000000, 1797000000000, 1797000000000000000, "2026-12-11T15:40+01:00", "1797000000.0"
    >>> {event_time(value) for value in same}, event_time(20261211) == event_time("2026-12-11")
    ({1797000000000}, True)
    """
    if type(value) is int and 10**11 <= value < 10**14:
        return value
    if value is None:
        return NO_TIME
    if isinstance(value, str):
        return _written(value.strip())
    if isinstance(value, datetime):
        return ((value if value.tzinfo else value.replace(tzinfo=UTC)) - _EPOCH) // _MILLISECOND
    if isinstance(value, date):
        return event_time(datetime(value.year, value.month, value.day))
    if isinstance(value, msgpack.Timestamp):
        return _checked(value.to_unix_nano() // 10**6)
    if isinstance(value, int | float | Decimal) and not isinstance(value, bool):
        return _counted(value if isinstance(value, int) else float(value))
    raise ValueError(f"a time must be a number or ISO 8601 text, not {type(value).__name__}")


def _written(text: str) -> int:
    if not text:
        return NO_TIME
    if not text.isdecimal():  # some counts of seconds would pass for dates
        with contextlib.suppress(ValueError):
            return event_time(datetime.fromisoformat(text.upper().removesuffix(" UTC").partition("[")[0]))
    try:
        number = int(text) if text.isdecimal() else float(text)
    except ValueError:
        raise ValueError("the time is neither a number nor ISO 8601 text") from None
    return _counted(number)


def _counted(number: float) -> int:
    if isinstance(number, float) and math.isnan(number):
        return NO_TIME
    if not -1e21 < number < 1e21:
        return _checked(_YEAR_10000)
    if 19_000_101 <= number <= 21_001_231 and number == int(number):
        with contextlib.suppress(ValueError):
            return event_time(date.fromisoformat(str(int(number))))
    if abs(number) < 1e11:
        return round(number * 1000)
    unit = 1 if abs(number) < 1e14 else 1000 if abs(number) < 1e17 else 10**6
    return _checked(round(number / unit))


def _checked(milliseconds: int) -> int:
    if abs(milliseconds) >= _YEAR_10000:
        raise ValueError("the time is beyond the year 9999")
    return milliseconds
