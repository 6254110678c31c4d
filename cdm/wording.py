"""Writes times, names and numbers for the sentences of alerts and warnings."""

from collections.abc import Sequence
from datetime import UTC, datetime, timedelta

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_MONTHS = ("Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec")
_LONGEST_QUOTE = 60
_MOST_NAMES = 3


def spoken_time(milliseconds: int) -> str:
    """An event time in UTC, to the minute. Midnight is given as the date alone. The locale plays no part.

    >>> spoken_time(1_777_817_100_000), spoken_time(1_777_766_400_000)
    ('3 May 2026 14:05 UTC', '3 May 2026')
    """
    try:
        moment = _EPOCH + timedelta(milliseconds=milliseconds)
    except OverflowError:
        return f"time {milliseconds}"
    date = f"{moment.day} {_MONTHS[moment.month - 1]} {moment.year}"
    return f"{date} {moment:%H:%M} UTC" if moment.hour or moment.minute else date


def quoted(text: str) -> str:
    r"""A user's text in quotes, shortened, with line breaks and control characters escaped.

    >>> print(quoted("late\n"))
    'late\n'
    """
    return repr(text if len(text) <= _LONGEST_QUOTE else f"{text[: _LONGEST_QUOTE - 1]}…")


def quoted_names(names: Sequence[str]) -> str:
    """The first few names, quoted, and the number of the others.

    >>> print(quoted_names("abcde"))
    'a', 'b', 'c' and 2 more
    """
    more = f" and {len(names) - _MOST_NAMES} more" if len(names) > _MOST_NAMES else ""
    return ", ".join(map(quoted, names[:_MOST_NAMES])) + more


def distinct_numbers(*values: float) -> list[str]:
    """The values to three digits, or to as many as it takes to tell them apart.

    >>> distinct_numbers(872.4, 1403.5), distinct_numbers(1.0001, 1.0002)
    (['872', '1,404'], ['1.0001', '1.0002'])
    """
    for digits in range(3, 18):
        texts = [f"{v:,.0f}" if 10**digits <= abs(v) < 1e15 else f"{v:,.{digits}g}" for v in values]
        if len(set(texts)) == len(set(values)):
            break
    return texts


def percent(share: float) -> str:
    """A share as a percentage, to three digits.

    >>> percent(0.0312), percent(1)
    ('3.12%', '100%')
    """
    return f"{100 * share:.3g}%"
