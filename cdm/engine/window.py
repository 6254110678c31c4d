"""Measures a class's window, in samples or in its own event time, and thins the rows gathered over it."""

from typing import Any

import numpy as np

from cdm.kernels.compiled import hot_kernel, shared
from cdm.kernels.ordering import FOR_THINNING, uniform
from cdm.times import NO_TIME

STAMPS = 5
FAR = 2**60
"""Times and durations are clipped to this, so that their sums cannot overflow."""
# So many records in a row, all over a window behind the clock, mean that the clock is what is wrong.
_LOST = 256


@hot_kernel
def tick(window: Any, length: int, time: int, position: int, is_own_time: bool) -> None:
    """Advances the class's clock to the median time of its last five records, and counts the time elapsed.

    The median ignores up to two wrong timestamps, and the clock does not go back for a late record. A longer
    burst can carry it years ahead, so it is set back once the records have long stayed far behind it. Time
    that was already counted is not counted again.
    """
    if time == NO_TIME or (window.records and position == window.position and not is_own_time):
        return
    window.stamps[window.records % STAMPS] = min(max(time, -FAR), FAR)
    window.records += 1
    window.position = position
    if window.records < STAMPS:
        return
    now = _median(window.stamps)
    if window.records == STAMPS:
        window.clock = window.highest = now
    window.behind = window.behind + 1 if now < window.clock - length else 0
    if now > window.clock:
        passed = now - (window.highest if now >= window.highest else window.clock)
        window.elapsed = min(window.elapsed + passed, FAR)
        window.clock, window.highest = now, max(now, window.highest)
    elif window.behind == _LOST:
        window.clock, window.behind = now, 0


@hot_kernel
def _median(stamps: Any) -> int:
    low = max(min(stamps[0], stamps[1]), min(stamps[2], stamps[3]))
    high = min(max(stamps[0], stamps[1]), max(stamps[2], stamps[3]))
    median: int = max(min(low, high), min(max(low, high), stamps[4]))
    return median


@shared
def has_passed(window: Any, plan: Any, parts: int) -> bool:
    """Whether 1/`parts` of the window has passed."""
    return bool(
        window["count"] * parts >= plan["window_samples"] and window["elapsed"] * parts >= plan["window_ms"]
    )


@hot_kernel
def is_kept(window: Any, salt: int, row: int) -> bool:
    """Whether a row survives the thinning. A hash decides, since every n-th row would alias with a cycle."""
    return bool(window.level == 0 or uniform(salt, row, FOR_THINNING) * (np.int64(1) << window.level) < 1)


def share_passed(window: Any, plan: Any) -> float:
    """The share of the window that has passed, from 0 to 1."""
    lengths = ((window["count"], plan["window_samples"]), (window["elapsed"], plan["window_ms"]))
    return min([1.0, *(int(done) / int(length) for done, length in lengths if length)])


def is_window(window: Any) -> bool:
    """Whether a stored window record is safe for the compiled loop."""
    counts = [window[name] for name in ("dismissals", "count", "elapsed", "records")]
    times = [*window["stamps"].tolist(), window["clock"], window["highest"]]
    return bool(
        all(0 <= count <= FAR for count in counts)
        and all(-FAR <= time <= FAR for time in times)
        and 0 <= window["level"] < 60
        and 0 <= window["behind"] < _LOST
    )
