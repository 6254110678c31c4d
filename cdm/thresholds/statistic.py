"""The tree's and the scan's statistics as a simulation runs them, where a sample is just its bin."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from cdm.arrays import Floats
from cdm.kernels.bins import bin_probabilities, bin_scores, dirichlet_weights
from cdm.kernels.scan_terms import FAST, SLOW, term_weights
from cdm.method import MAX_ARL0, MIN_ARL0

# A state is a row of floats: four running numbers, then for QT-EWMA one more for each bin.
RUNNING = 4


class Recursion(NamedTuple):
    """What a kernel needs to update a statistic."""

    is_scan: bool
    fast: float  # QT-EWMA's λ, or the scan's two
    slow: float
    per_bin: Floats  # QT-EWMA: one row, 1/π. The scan: the location and spread scores.
    weights: Floats  # of the scan's four terms


@dataclass(frozen=True, eq=False)
class Statistic:
    name: str
    dirichlet: Floats
    recursion: Recursion
    start: Floats
    arl0_range: tuple[float, float]

    @classmethod
    def ewma(cls, reference_size: int, bins: int, lam: float) -> Self:
        pi = bin_probabilities(reference_size, bins)
        return cls(
            f"ewma-{reference_size}-{bins}-{lam}",
            dirichlet_weights(reference_size, bins),
            Recursion(False, lam, lam, 1 / pi[None], np.zeros(4)),
            np.concatenate([[1.0, 1.0, 1.0, 0.0], pi]),
            (MIN_ARL0, 2 * MAX_ARL0),  # under `combined` the tree has half the false-alarm rate
        )

    @classmethod
    def scan(cls, reference_size: int, bins: int) -> Self:
        return cls(
            f"scan-{reference_size}-{bins}",
            dirichlet_weights(reference_size, bins),
            Recursion(True, FAST, SLOW, bin_scores(reference_size, bins), term_weights(reference_size)),
            np.zeros(RUNNING),
            (2 * MIN_ARL0, 1e13),  # covers 2 × features × ARL0
        )

    @property
    def memory(self) -> float:
        """The number of samples over which the statistic forgets its past."""
        return 1 / self.recursion.slow

    def parts(self) -> list[Self]:
        """Splits the statistic into ones with a single time scale each. It is their maximum."""
        whole = self.recursion
        if not whole.is_scan:
            return [self]
        fast = whole._replace(slow=whole.fast, weights=whole.weights * [1, 1, 0, 0])
        slow = whole._replace(fast=whole.slow, weights=whole.weights * [0, 0, 1, 1])
        return [replace(self, recursion=fast), replace(self, recursion=slow)]

    def misfit(self, p: Floats) -> Floats:
        """Ranks histograms, given as rows of true bin probabilities, by how soon they are likely to alarm.

        It only guides sampling: a poor ranking would add noise to the thresholds, but no bias.
        """
        rule, size = self.recursion, float(self.dirichlet.sum())
        if rule.is_scan:
            location, spread = 1.5 * size**0.5 * np.einsum("nk,sk->sn", p, rule.per_bin)
            misfit: Floats = np.cosh(location) + np.exp(spread)
        else:
            # With a long memory the χ² misfit decides, and with a short one mostly the fullest bins.
            power = min(8, 2 + 2 * size / self.memory)
            misfit = (p * (p * rule.per_bin) ** (power - 1)).sum(axis=1)
        return misfit

    def ceiling(self, t: float) -> float:
        """The most that the statistic can be after `t` samples, which is when all fall in one bin."""
        is_scan, fast, slow, per_bin, weights = self.recursion
        filled = 1 - (1 - np.array([fast, fast, slow, slow])) ** t
        if is_scan:
            return float(np.max(filled * weights * np.tile(np.abs(per_bin).max(axis=1), 2)))
        return float(filled[0] ** 2 * (per_bin.max() - 1))
