"""Parses and prints durations. Every option and setting that takes a duration uses `seconds_in`."""

import math
import re

# Each unit's length in seconds, and its spellings from the shortest to the full word.
_UNITS = {
    1: ("s", "sec", "second"),
    60: ("m", "min", "minute"),
    3600: ("h", "hr", "hour"),
    86_400: ("d", "day"),
    604_800: ("w", "week"),
    2_592_000: ("mo", "month"),
    31_536_000: ("y", "year"),
}
_SECONDS = {name: seconds for seconds, names in _UNITS.items() for name in names}
# One-letter units get no plural, so that "ms" is not read as minutes.
_SECONDS |= {f"{name}s": seconds for name, seconds in _SECONDS.items() if len(name) > 1}
NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?"
# Units are lower case, since 1M is a month to some and a minute to others.
_TERM = re.compile(rf"({NUMBER})? *([a-z]+) *")


def spoken(seconds: float, digits: int = 3) -> str:
    """A duration in words, in the largest unit that fits. Weeks and months are given in days.

    >>> spoken(5400), spoken(1_209_600)
    ('1.5 hours', '14 days')
    """
    unit = max(size for size in (1, 60, 3600, 86_400, 31_536_000) if size <= max(1, seconds * 1.0001))
    count = f"{float(f'{seconds / unit:.{digits}g}'):,g}"
    return f"{count} {_UNITS[unit][-1]}{'' if count == '1' else 's'}"


def seconds_in(text: str) -> float | None:
    """The seconds in a duration such as `1h30m`, `2 weeks` or `day`, or None for any other text."""
    terms = _TERM.findall(text)
    if _TERM.sub("", text) or any(unit not in _SECONDS for _, unit in terms):
        return None
    seconds = sum(float(count or 1) * _SECONDS[unit] for count, unit in terms)
    return seconds if math.isfinite(seconds) else None


def spelled(seconds: int) -> str:
    """The canonical short form of a duration, which `seconds_in` reads back exactly.

    >>> spelled(604_800), spelled(5400)
    ('7d', '90m')
    """
    unit = max(size for size in (1, 60, 3600, 86_400) if seconds % size == 0)
    return f"{seconds // unit}{_UNITS[unit][0]}"
