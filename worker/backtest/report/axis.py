"""The marks along a chart's x axis."""

import math
from typing import NamedTuple

from worker.backtest.curves import Curves
from worker.backtest.wording import moment


class Mark(NamedTuple):
    at: float  # in percent of the width
    offset: str
    time: str


def marks(axis: Curves, most: int) -> list[Mark]:
    """Round offsets, each with the time at which the history reached it."""
    offsets = axis.offsets()
    rough = max(1, len(offsets) / most)
    step = next(s for m in (1, 2, 5, 10) if (s := m * 10 ** math.floor(math.log10(rough))) >= rough)
    found: list[Mark] = []
    for offset in range(-(-offsets.start // step) * step, offsets.stop, step):
        share = axis.share_at(offset)
        # Where records differ in size, round offsets can crowd together.
        if share < 1 - 0.7 / most and (not found or 100 * share - found[-1].at > 70 / most):
            found.append(Mark(round(100 * share, 2), f"{offset:,}", moment(axis.time_at(share))))
    return _shortened(found)


def _shortened(found: list[Mark]) -> list[Mark]:
    """Times to the day or the minute, if that tells the marks apart."""
    for length in (len("2026-01-31"), len("2026-01-31 12:00")):
        if len({mark.time[:length] for mark in found}) == len(found) > 1:
            return [mark._replace(time=mark.time[:length]) for mark in found]
    return found
