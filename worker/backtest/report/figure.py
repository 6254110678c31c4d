"""Draws a feature's histograms before and after a change as SVG paths."""

from dataclasses import dataclass

import numpy as np

from cdm.arrays import Floats
from worker.backtest.distributions import Distribution, FeatureHistogram

HEIGHT = 50


@dataclass(frozen=True)
class Figure:
    width: int
    before: str
    after: str
    low: str
    high: str


def draw_histogram(histogram: FeatureHistogram) -> Figure:
    sides = histogram.before, histogram.after
    top = max(side.max() for side in sides)
    # Each side fills at least half of the height, so that a spike on one side cannot flatten the other.
    before, after = (_outline(side / (min(top, 2 * side.max()) or 1)) for side in sides)
    return Figure(len(histogram.before), before, after, *_told_apart(histogram.low, histogram.high))


def full_share(found: Distribution) -> float:
    """The share that a full-width bar stands for: 100% below a histogram, and otherwise the largest share."""
    return (
        1 if found.histogram else max((max(share.before, share.after) for share in found.shares), default=1)
    )


def _outline(heights: Floats) -> str:
    """The path along the tops of the bins. Heights are rounded up, so that one sample is visible."""
    levels = HEIGHT - np.ceil((HEIGHT - 1) * heights).astype(int)
    changes = np.flatnonzero(np.diff(levels, prepend=HEIGHT))
    return f"M0 {HEIGHT}{''.join(f'H{at}V{levels[at]}' for at in changes)}H{len(levels)}V{HEIGHT}"


def _told_apart(low: float, high: float) -> tuple[str, str]:
    """Formats both ends with the fewest digits that still give their difference to about a tenth."""
    for digits in range(3, 18):
        ends = [float(f"{end:.{digits}g}") for end in (low, high)]
        if abs(ends[0] - low) + abs(ends[1] - high) <= high / 20 - low / 20:
            break
    return f"{ends[0]:,.15g}", f"{ends[1]:,.15g}"
