"""How often one histogram's statistic passes each level, down to once in 1e15 samples.

Adaptive multilevel splitting. An excursion leaves the statistic's median and comes back to it. Of a batch of
excursions, the highest quarter are each restarted four times from where they passed the rest, and so on: a
very small probability is then a product of quarters.
"""

import math
from typing import NamedTuple

import numpy as np

from cdm.arrays import Floats, Ints
from cdm.thresholds.statistic import Statistic
from cdm.thresholds.table import SLACK
from cdm.thresholds.walks import Seeds, alias_tables, new_seeds, walk

NEVER = -200.0  # the logarithm of a rate of zero


class Crossings(NamedTuple):
    """The logarithm of the number of excursions per sample that pass each of the rising `levels`."""

    levels: Floats
    log_rates: Floats

    def rates(self, levels: Floats) -> Floats:
        """The rates interpolated at `levels`. A level below the median has the rate 1."""
        return np.exp(np.interp(levels, self.levels, self.log_rates, left=0.0, right=NEVER))


def crossings(
    statistic: Statistic, p: Floats, batch: int, rarest: float, random: np.random.RandomState
) -> Crossings:
    """Estimates the crossing rates of the histogram with bin probabilities `p`, down to the rate `rarest`."""
    walker = _Walker(statistic, p, random)
    starts, peaks, seeds, rate = walker.first_excursions(batch)
    levels, rates, picks = [walker.median], [rate], np.arange(batch)
    while True:
        ranked = np.sort(peaks)
        for rank in (batch // 2, batch - batch // 4):
            level = max(float(ranked[rank - 1]) + SLACK, levels[-1])
            passed = np.flatnonzero(peaks > level)
            levels.append(level)
            rates.append(rate * (len(passed) + 0.5) / batch)  # the middle of the step that is at this level
        rate *= len(passed) / batch
        if rate < rarest:
            return Crossings(np.array(levels), np.log(rates))
        starts = walker.replay(starts, picks[passed], seeds[passed], level)
        picks = np.arange(batch) % len(passed)
        peaks, seeds = walker.excursions(starts, picks)


class _Walker:
    def __init__(self, statistic: Statistic, p: Floats, random: np.random.RandomState) -> None:
        self._rule, self._random = statistic.recursion, random
        self._aliases = alias_tables(p[None])
        self._scratch = np.empty((1, len(statistic.start)))
        self._memory = math.ceil(statistic.memory)
        settled = self._chain(statistic.start, 40, self._memory, np.inf)[0][5:]
        values = self._walk(settled, np.arange(len(settled)), self._scratch, None, 1, np.inf, np.inf)[0]
        self.median = float(np.sort(values)[len(values) // 2]) + SLACK
        self._settled = settled[-1]
        # Only a histogram with nearly everything in one bin has an excursion this long.
        self._longest = 50 * self._memory

    def first_excursions(self, count: int) -> tuple[Floats, Floats, Seeds, float]:
        """Simulates consecutive excursions. Returns their starts, peaks and seeds, and rate per sample."""
        states, peaks, seeds, samples = self._chain(self._settled, count, self._longest, self.median)
        return states, peaks, seeds, count / samples

    def excursions(self, starts: Floats, picks: Ints) -> tuple[Floats, Seeds]:
        return self._walk(starts, picks, self._scratch, None, self._longest, self.median, np.inf)[:2]

    def replay(self, starts: Floats, picks: Ints, seeds: Seeds, level: float) -> Floats:
        """The states at which these excursions passed `level`. Walking again is cheaper than recording."""
        states = np.empty((len(picks), starts.shape[1]))
        self._walk(starts, picks, states, seeds, self._longest, self.median, level)
        return states

    def _chain(self, start: Floats, count: int, steps: int, base: float) -> tuple[Floats, Floats, Seeds, int]:
        """Walks of which each starts where the last finished."""
        states = np.empty((count + 1, len(start)))
        states[0] = start
        return states, *self._walk(states, np.arange(count), states[1:], None, steps, base, np.inf)

    def _walk(
        self,
        starts: Floats,
        picks: Ints,
        finishes: Floats,
        seeds: Seeds | None,
        steps: int,
        base: float,
        goal: float,
    ) -> tuple[Floats, Seeds, int]:
        seeds = new_seeds(self._random, len(picks)) if seeds is None else seeds
        peaks = np.empty(len(picks))
        samples = walk(self._rule, starts, picks, finishes, self._aliases, seeds, steps, base, goal, peaks)
        return peaks, seeds, samples
