"""Places in a history, as `--from`, `--to` and `--truth` spell them."""

import re
import time
from dataclasses import dataclass, field
from datetime import UTC, datetime

from worker.errors import UserError

_UNIT_SECONDS = {"s": 1, "m": 60, "h": 3600, "d": 86_400, "w": 604_800}
_AGE = re.compile(r"(\d{1,9}(?:\.\d+)?) ?([smhdw])")
_OFFSET = re.compile(r"\d{1,18}")
_PARTITION_OFFSET = re.compile(r"(\d{1,9}):(\d{1,18})")


@dataclass(frozen=True)
class Bound:
    """One of: an offset or row; offsets by partition; a time in milliseconds."""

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
    if age := _AGE.fullmatch(text):
        seconds = (time.time() if now is None else now) - float(age[1]) * _UNIT_SECONDS[age[2]]
        return Bound(text, time=max(0, round(1000 * seconds)))
    try:
        moment = datetime.fromisoformat(text)
    except ValueError:
        return None
    return Bound(text, time=round(1000 * moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()))


def checked_range(start: str | None, end: str | None) -> tuple[Bound | None, Bound | None]:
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
        "a time (2026-11-01, 2026-11-01T08:00+01:00) or an age (90m, 12h, 7d)"
    )
