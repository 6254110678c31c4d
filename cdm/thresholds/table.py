"""Thresholds over time, for one ARL0 and for a range of them."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from cdm.arrays import Floats, Ints

Progress = Callable[[float], None]
"""A callback that receives the share of a simulation that is done."""

FOREVER = int(np.iinfo(np.int64).max)
# Thresholds are simulated up to this many ARL0s, which one run in 400 outlives.
HORIZON = 6
# Early statistics take few values, and a threshold sits on one. Rounding must not push that value over it.
SLACK = 1e-9


@dataclass(frozen=True, eq=False)
class Thresholds:
    """`values[i]` holds for `ends[i-1] < t <= ends[i]`, with t from 1. The last value holds for ever.

    An alarm is a statistic above its threshold.
    """

    ends: Ints
    values: Floats

    def at(self, t: int) -> float:
        """The threshold of the t-th monitored sample."""
        return float(self.values[np.searchsorted(self.ends, t)])


@dataclass(frozen=True, eq=False)
class ThresholdTable:
    """A row of thresholds for each of `arl0s`. The rows share `ends`, and each stops at its own horizon."""

    arl0s: list[float]
    ends: list[int]
    rows: list[list[float]]

    def thresholds(self, arl0: float) -> Thresholds:
        """Interpolates between the two nearest rows in log(ARL0), in which thresholds are nearly linear."""
        above = int(np.searchsorted(self.arl0s, arl0).clip(1, len(self.arl0s) - 1))
        low, high = self.arl0s[above - 1 : above + 1]
        # Rounded, so that all that follows is plain arithmetic, the same on every machine.
        share = round(math.log(arl0 / low) / math.log(high / low), 6)
        upper = np.array(self.rows[above])
        lower = np.pad(self.rows[above - 1], (0, len(upper) - len(self.rows[above - 1])), mode="edge")
        ends = np.array([*self.ends[: len(upper) - 1], FOREVER], dtype=np.int64)
        return Thresholds(ends, rounded_up(lower + share * (upper - lower)))


def rounded_up(values: Floats) -> Floats:
    """`values` with the slack added, rounded up to eight decimals."""
    return np.ceil((values + SLACK) * 1e8) / 1e8


def blocks_until(ends: Ints, t: float) -> int:
    """How many of the blocks that end at `ends` it takes to reach sample `t`."""
    return min(len(ends), int(np.searchsorted(ends, t)) + 1)


def share_alarmed(t: float, arl0: float) -> float:
    """The probability of a false alarm within `t` samples that `arl0` allows."""
    return -math.expm1(t * math.log1p(-1 / arl0))
