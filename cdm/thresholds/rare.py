"""Thresholds after a run's opening samples, for a large ARL0, whose alarms are too rare to simulate directly.

A run with histogram p passes level h at a steady rate r(p, h), so it is still quiet at t with probability
exp(−∫ r(p, h_s) ds). Each block's threshold makes the mean of that over histograms (1 − 1/ARL0)^t.
"""

import bisect

import numpy as np

from cdm.arrays import Floats, Ints
from cdm.thresholds.effort import Effort
from cdm.thresholds.histograms import sample_histograms
from cdm.thresholds.splitting import crossings
from cdm.thresholds.table import HORIZON, Progress, blocks_until, share_alarmed
from cdm.thresholds.walks import random_source

_LEVELS = 512
# Between two levels a threshold takes one of this many values, so a last bit in exp() cannot move it.
_TICKS = 64
# The rates are estimates, and their noise would pass for differences among histograms. So each is estimated
# twice, and the jackknife takes the bias out: twice the result of the mean, less the mean of the two results.
_JACKKNIFE = np.array([2, -0.5, -0.5])


class Rates:
    """The crossing rates r(p, h) of a weighted sample of histograms p, on one grid of levels h."""

    def __init__(self, effort: Effort, ends: Ints, arl0: float, progress: Progress) -> None:
        """Simulates enough for every ARL0 up to `arl0`."""
        self._ends, statistic = ends, effort.statistic
        histograms = list(
            sample_histograms(statistic, effort.histograms, effort.pool, rarest=statistic.memory / arl0)
        )
        random, parts, curves = random_source(4), statistic.parts(), []
        for done, (p, _, rarity) in enumerate(histograms):
            negligible = 0.003 / (arl0 * rarity)
            curves += [crossings(part, p, effort.batch(part), negligible, random) for part in 2 * parts]
            progress(done / len(histograms))
        knots = np.sort(np.concatenate([curve.levels for curve in curves]))
        # Half the levels follow the curves' knots, and half are evenly spaced.
        dense = knots[np.arange(_LEVELS // 2) * len(knots) // (_LEVELS // 2)]
        self._levels = np.sort(np.append(dense, np.linspace(knots[0], knots[-1] * 1.000001, _LEVELS // 2)))
        # Adding the parts counts twice an excursion that both make, which errs towards fewer alarms.
        rates = np.stack([curve.rates(self._levels) for curve in curves], axis=1)
        twice = rates.reshape(_LEVELS, len(histograms), 2, len(parts)).sum(axis=3)
        three = np.concatenate([twice.mean(axis=2, keepdims=True), twice], axis=2)
        self._log_rates = np.log(three.reshape(_LEVELS, -1))
        self._weights = np.outer([histogram.weight for histogram in histograms], _JACKKNIFE).ravel()

    def thresholds(self, arl0: float, first: int) -> list[float]:
        """The thresholds from block `first` up to the horizon. The blocks before it count as one."""
        quiet, ticks = self._weights.copy(), [(_LEVELS - 1) * _TICKS - 1]
        lengths = np.diff(self._ends[first - 1 : blocks_until(self._ends, HORIZON * arl0)], prepend=0)
        for steps in lengths.tolist():
            tick = self._lowest_tick(quiet, steps, share_alarmed(steps, arl0) * quiet.sum(), ticks[-1])
            quiet *= np.exp(-steps * self._rates(tick))
            ticks.append(tick)
        return [float(h) for h in np.interp(np.array(ticks[2:]) / _TICKS, np.arange(_LEVELS), self._levels)]

    def _lowest_tick(self, quiet: Floats, steps: int, budget: float, previous: int) -> int:
        """The lowest threshold whose alarms fit `budget`. It is at most `previous`: surviving runs fit
        better.
        """

        def affordable(tick: int) -> bool:
            return bool(-(quiet * np.expm1(-steps * self._rates(tick))).sum() <= budget)

        reach = _TICKS // 2
        while reach < previous and affordable(previous - reach):
            reach *= 4
        return bisect.bisect_left(range(previous), True, lo=max(0, previous - reach), key=affordable)

    def _rates(self, tick: int) -> Floats:
        level, rest = divmod(tick, _TICKS)
        low, high = self._log_rates[level : level + 2]
        rates: Floats = np.exp(low + (high - low) * (rest / _TICKS))
        return rates
