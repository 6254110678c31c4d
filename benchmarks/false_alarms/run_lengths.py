"""Estimates the ARL0 from run lengths, allowing for runs that were stopped before they alarmed."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.stats import chi2


@dataclass(frozen=True)
class RunLengths:
    lengths: NDArray[np.int64]  # monitored samples, up to the first alarm or the end of the run
    alarmed: NDArray[np.bool_]

    @classmethod
    def joined(cls, parts: Sequence["RunLengths"]) -> "RunLengths":
        return cls(np.concatenate([p.lengths for p in parts]), np.concatenate([p.alarmed for p in parts]))

    @property
    def alarms(self) -> int:
        return int(self.alarmed.sum())

    @property
    def arl0(self) -> float:
        """Samples per alarm: the mean run length if every run alarmed, and its maximum-likelihood estimate
        under the geometric law if not."""
        return float(self.lengths.sum()) / self.alarms if self.alarms else np.inf

    @property
    def relative_error(self) -> float:
        """The standard error of `arl0`, as a share of it."""
        return 1 / max(self.alarms, 1) ** 0.5

    def interval(self) -> tuple[float, float]:
        """The 95% confidence interval of `arl0`, from the Poisson law of the number of alarms."""
        twice = 2 * float(self.lengths.sum())
        high = twice / chi2.ppf(0.025, 2 * self.alarms) if self.alarms else np.inf
        return twice / chi2.ppf(0.975, 2 * self.alarms + 2), high

    def between(self, start: float, stop: float) -> "RunLengths":
        """The same runs, seen only from sample `start` to sample `stop`."""
        reached = self.lengths > start
        lengths = self.lengths[reached]
        seen = np.minimum(lengths, stop).astype(np.int64) - int(start)
        return RunLengths(seen, self.alarmed[reached] & (lengths <= stop))

    def distance_from_geometric(self, arl0: float) -> float:
        """The largest gap between the Kaplan-Meier survival curve and (1 − 1/arl0)^t."""
        times, alarms = np.unique(self.lengths[self.alarmed], return_counts=True)
        at_risk = len(self.lengths) - np.searchsorted(np.sort(self.lengths), times)
        after = np.cumprod(1 - alarms / at_risk)
        before, promised = np.append(1, after[:-1]), (1 - 1 / arl0) ** times
        return float(np.abs([after - promised, before - promised / (1 - 1 / arl0)]).max())
