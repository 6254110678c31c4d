"""Divides the false-alarm rate between a detector's parts, and lays their thresholds out for the loop.

By the union bound, P(false alarm by t) ≤ t/ARL0 however the parts and the features depend on each other.
"""

import numpy as np

from cdm.engine.layout import BLANKS, CATEGORIES, ERRORS, PARTS, RANKS, SCAN, TREE
from cdm.method import Detector, Method
from cdm.thresholds import Progress, Thresholds

__all__ = ["Progress", "ThresholdTables", "shares", "thresholds_for"]

_SHARES: dict[Detector, dict[int, float]] = {
    "qt-ewma": {TREE: 1.0},
    "combined": {TREE: 0.5, SCAN: 0.5},
    # The tree is there for changes of correlation, which no single feature shows.
    "ranks": {TREE: 0.3, RANKS: 0.62, BLANKS: 0.04, CATEGORIES: 0.04},
}
_ERRORS_SHARE = 0.2


def shares(method: Method, arl0: float, width: int, predictions: bool = False) -> dict[int, float]:
    """Each part's share of the false-alarm rate 1/ARL0, by part number."""
    if method.alert_on == "errors":
        return {ERRORS: 1.0}
    found = _SHARES[method.detector]
    if predictions:
        found = {p: share * (1 - _ERRORS_SHARE) for p, share in found.items()} | {ERRORS: _ERRORS_SHARE}
    # A part whose table does not reach its ARL0 gets a larger share, at the cost of the others.
    least = {p: need for p in found if (need := arl0 / PARTS[p].largest_arl0(width)) > found[p]}
    left = (1 - sum(least.values())) / (1 - sum(found[p] for p in least))
    return {p: least.get(p, share * left) for p, share in found.items()}


def thresholds_for(
    method: Method, arl0: float, width: int, progress: Progress | None = None, predictions: bool = False
) -> list[Thresholds]:
    """The thresholds of each part that can raise an alarm, in the order of `shares`."""
    return [
        PARTS[p].thresholds(method, width, min(arl0 / share, PARTS[p].largest_arl0(width)), progress)
        for p, share in shares(method, arl0, width, predictions).items()
    ]


class ThresholdTables:
    """The thresholds of all classes, concatenated into two arrays for the compiled loop."""

    def __init__(self, arl0: float) -> None:
        self.arl0 = arl0
        self.ends = np.empty(0, np.int64)
        self.limits = np.empty(0)
        self._starts: dict[tuple[Method, int, bool], list[int]] = {}

    def starts(
        self, method: Method, width: int, predictions: bool, progress: Progress | None = None
    ) -> list[int]:
        """The index at which each part's thresholds begin. They are computed on first use."""
        key = (method, 1 if method.detector == "qt-ewma" else width, predictions)
        if key not in self._starts:
            tables = thresholds_for(method, self.arl0, width, progress, predictions)
            starts = [0] * len(PARTS)
            for p, table in zip(shares(method, self.arl0, width, predictions), tables, strict=False):
                starts[p] = len(self.ends)
                self.ends = np.concatenate([self.ends, table.ends])
                self.limits = np.concatenate([self.limits, table.values])
            self._starts[key] = starts
        return self._starts[key]
