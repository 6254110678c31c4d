"""Parses the places in a history that `--from`, `--to` and `--truth` name."""

import re
import time
from dataclasses import dataclass, field

from cdm.durations import seconds_in
from cdm.times import written_time
from worker.errors import UserError

_OFFSET = re.compile(r"\d{1,18}")
_PARTITION_OFFSET = re.compile(r"(\d{1,9}):(\d{1,18})")


@dataclass(frozen=True)
class Bound:
    """A place in a history. Exactly one of `offset` (a row, in a file), `offsets` and `time` is set."""

    text: str
    offset: int | None = None
    offsets: dict[int, int] = field(default_factory=dict)
    time: int | None = None


def read_bound(text: str, now: float | None = None) -> Bound | None:
    """The place that `text` names, or None. An age counts back from `now`, and a time with no zone is UTC."""
    text = text.strip()
    if _OFFSET.fullmatch(text):
        return Bound(text, offset=int(text))
    pairs = [_PARTITION_OFFSET.fullmatch(part.strip()) for part in text.split(",")]
    if all(pairs):
        return Bound(text, offsets={int(pair[1]): int(pair[2]) for pair in pairs if pair})
    if age := seconds_in(text):
        return Bound(text, time=round(1000 * max(0, (time.time() if now is None else now) - age)))
    return None if (moment := written_time(text)) is None else Bound(text, time=moment)


def checked_range(start: str | None, end: str | None) -> tuple[Bound | None, Bound | None]:
    """Parses `--from` and `--to`. Raises UserError if either is not a place, or if they are reversed."""
    low, high = _checked("--from", start), _checked("--to", end)
    if low and high:
        for first, last in ((low.offset, high.offset), (low.time, high.time)):
            if first is not None and last is not None and first >= last:
                raise UserError(f"--from {low.text} is not before --to {high.text}")
    return low, high


def _checked(flag: str, text: str | None) -> Bound | None:
    if text is None:
        return None
    if bound := read_bound(text):
        return bound
    raise UserError(
        f"{flag} is {text!r}: give an offset or row (5000), offsets by partition (0:5000,1:4200), "
        "a time (2026-11-01, 2026-11-01T08:00+01:00) or an age (90m, 7d, 1y)"
    )
