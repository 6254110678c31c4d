"""Thresholds for the first samples, while the statistic still depends on its initial value.

One population of weighted runs serves every ARL0. Runs with a high statistic are copied and those with a low
one thinned, so that there are as many runs between tail probabilities 1e-9 and 1e-8 as between 0.1 and 1.
"""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from cdm.arrays import Floats, Ints
from cdm.thresholds.statistic import Statistic
from cdm.thresholds.table import SLACK, Progress, share_alarmed
from cdm.thresholds.walks import new_seeds, random_source, walk_urns


def opening_thresholds(
    statistic: Statistic, arl0s: list[float], ends: Ints, runs: int, progress: Progress
) -> Floats:
    """A row for each ARL0, with a threshold for each block that ends at `ends`."""
    population = _Population(statistic, arl0s, runs)
    table = np.zeros((len(arl0s), len(ends)))
    lengths = np.diff(ends, prepend=0)
    for block, length in enumerate(lengths):
        for steps in _pieces(int(length), statistic):
            table[:, block] += population.advance(steps) * (steps / length)
        progress((block + 1) / len(ends))
    # Where the false-alarm budget let no run alarm, there is no estimate. Take a safely high threshold.
    ceilings = np.array([statistic.ceiling(t) for t in ends])
    highest = np.nan_to_num(table).max(axis=1, keepdims=True)
    return np.where(np.isnan(table), np.minimum(ceilings, np.where(highest > 0, highest, np.inf)), table)


def _pieces(length: int, statistic: Statistic) -> Iterator[int]:
    """Cuts a block into stretches so short that a high run is copied before it has fallen back."""
    longest = max(1, round(0.07 / statistic.recursion.fast))
    return (min(longest, length - done) for done in range(0, length, longest))


class _Population:
    def __init__(self, statistic: Statistic, arl0s: list[float], runs: int) -> None:
        self._rule, self._arl0s = statistic.recursion, arl0s
        self._random = random_source(1)
        self._states = np.tile(statistic.start, (runs, 1))
        self._urns = np.tile(np.append(statistic.dirichlet, statistic.dirichlet.sum()), (runs, 1))
        self._weights = np.full(runs, 1 / runs)
        self._alive = np.ones((len(arl0s), runs), dtype=np.bool_)
        self._alarmed = np.zeros(len(arl0s))
        self._t = 0

    def advance(self, steps: int) -> Floats:
        """Takes `steps` samples, and returns each ARL0's threshold for them."""
        peaks, values = np.empty((2, len(self._weights)))
        seeds = new_seeds(self._random, len(peaks))
        walk_urns(self._rule, self._states, self._urns, seeds, steps, peaks, values)
        self._t += steps
        order = np.argsort(-peaks, kind="stable")
        self._alive = self._alive.take(order, axis=1)
        peaks, weights = peaks[order], self._weights[order]
        thresholds = [self._spend(row, alive, peaks, weights) for row, alive in enumerate(self._alive)]
        picks, self._weights = self._resample(values[order], weights)
        self._alive = self._alive.take(picks, axis=1)
        self._states, self._urns = self._states[order[picks]], self._urns[order[picks]]
        return np.array(thresholds)

    def _spend(self, row: int, alive: NDArray[np.bool_], peaks: Floats, weights: Floats) -> float:
        """Finds the threshold at which as many runs alarm as one ARL0 allows so far, and ends those runs."""
        budget = share_alarmed(self._t, self._arl0s[row]) - self._alarmed[row]
        spent = np.cumsum(weights * alive)
        threshold = float(peaks[min(np.searchsorted(spent, budget, side="right"), len(peaks) - 1)])
        ended = np.count_nonzero(peaks > threshold + SLACK)
        if not ended:
            return np.nan
        alive[:ended] = False
        self._alarmed[row] += spent[ended - 1]
        return threshold

    def _resample(self, values: Floats, weights: Floats) -> tuple[Ints, Floats]:
        """Systematic resampling, in inverse proportion to the probability of a value at least as high."""
        depths = np.round(-values, 10)  # so that values which differ only by rounding count as tied
        order = np.argsort(depths, kind="stable")
        depths, weights = depths[order], weights[order]
        tail = np.cumsum(weights)[np.searchsorted(depths, depths, side="right") - 1] + 0.1 / self._arl0s[-1]
        rungs = np.cumsum(weights / tail)
        picks = np.searchsorted(rungs, (np.arange(len(tail)) + self._random.rand()) * (rungs[-1] / len(tail)))
        return order[picks], tail[picks] / tail[picks].sum()
