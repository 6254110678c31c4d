"""A feature before and after a change, as SVG paths and bars."""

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
    # A spike on one side must not flatten the other, which keeps half of the height or more.
    before, after = (_outline(side / (min(top, 2 * side.max()) or 1)) for side in sides)
    return Figure(len(histogram.before), before, after, *_told_apart(histogram.low, histogram.high))


def full_share(found: Distribution) -> float:
    """The share that fills a bar. Beside a histogram, which has the rest of the samples, that is all."""
    return (
        1 if found.histogram else max((max(share.before, share.after) for share in found.shares), default=1)
    )


def _outline(heights: Floats) -> str:
    """Rounded up, so that a bin with one sample shows."""
    levels = HEIGHT - np.ceil((HEIGHT - 1) * heights).astype(int)
    changes = np.flatnonzero(np.diff(levels, prepend=HEIGHT))
    return f"M0 {HEIGHT}{''.join(f'H{at}V{levels[at]}' for at in changes)}H{len(levels)}V{HEIGHT}"


def _told_apart(low: float, high: float) -> tuple[str, str]:
    """With the fewest digits that show their difference to about a tenth."""
    for digits in range(3, 18):
        ends = [float(f"{end:.{digits}g}") for end in (low, high)]
        if abs(ends[0] - low) + abs(ends[1] - high) <= high / 20 - low / 20:
            break
    return f"{ends[0]:,.15g}", f"{ends[1]:,.15g}"
