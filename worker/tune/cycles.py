"""Tests a history for serial dependence, and finds its cycles, such as the day and the week."""

import math

import numpy as np
from scipy.ndimage import median_filter, uniform_filter1d
from scipy.special import ndtri
from scipy.stats import rankdata

from cdm.arrays import Floats
from cdm.kernels.ordering import sort_keys
from worker.tune.allowance import Allowance
from worker.tune.loading import ReplayBatch

_MOST_CLASSES = 8
_LONGEST_BLOCK = 256
_SHORTEST_BLOCK = 16
_FEWEST_BLOCKS, _USUAL_BLOCKS, _MOST_BLOCKS = 5, 9, 32
_CHANCE = 1e-4
_NEGLIGIBLE = 0.05

FEWEST_REPEATS = 4
_MOST_BINS = 2**16
_MOST_SIGNALS = 16
_NEIGHBOURS = 25
_STANDS_OUT = 35
_LEAST_VARIANCE = 0.0005
_CALENDAR = (3600, 86_400, 7 * 86_400, 365 * 86_400)


def dependence(samples: ReplayBatch) -> tuple[str, float] | None:
    """The signal with the largest lag-1 rank correlation, and its size. None if chance explains it.

    A step makes its block look dependent. So the correlation is the median over several blocks, even in a
    rare class, and a few real changes do not count as dependence.
    """
    found, groups = None, samples.by_class()[:_MOST_CLASSES]
    signals, names = samples.signals(), (*(samples.names or ()), "the errors")
    for group in groups:
        size = min(max(len(group) // _USUAL_BLOCKS, _SHORTEST_BLOCK), _LONGEST_BLOCK)
        if (count := min(len(group) // size, _MOST_BLOCKS)) < _FEWEST_BLOCKS:
            break
        starts = np.linspace(0, len(group) - size, count).astype(int)
        each = [_lag_correlations(_scores(signals[group[at : at + size]])) for at in starts]
        amounts = np.abs(np.median(each, axis=0) + 1 / size)
        limit = -1.25 * ndtri(_CHANCE / len(groups) / len(amounts)) / math.sqrt(size * count)
        if amounts.max() > max(limit, _NEGLIGIBLE, found[1] if found else 0):
            found = names[amounts.argmax()], float(amounts.max())
    return found


def _scores(rows: Floats) -> Floats:
    """The standardised ranks of each column of `rows`, transposed. A constant column gives zeros."""
    ranks = rankdata(sort_keys(rows), axis=1) - (len(rows) + 1) / 2
    scores: Floats = ranks / np.maximum(ranks.std(axis=1, keepdims=True), 1e-9)
    return scores


def _lag_correlations(scores: Floats) -> Floats:
    correlations: Floats = (scores[:, 1:] * scores[:, :-1]).mean(axis=1)
    return correlations


def cycles(samples: ReplayBatch, allowance: Allowance) -> list[float]:
    """The periods in the commonest classes: the strongest, then the strongest longer one, and so on."""
    resolution = float(np.median(np.diff(np.unique(samples.places)))) if np.ptp(samples.places) else 0.0
    groups = samples.by_class()[:3]
    peaks = [peak for group in groups for peak in _peaks(samples.select(group), allowance.span, resolution)]
    periods: list[float] = []
    for _, period in sorted(peaks, reverse=True):
        if not periods or period > 1.3 * periods[-1]:
            periods.append(period)
    # Drop harmonics: a daily pattern also has peaks at a half and a third of a day.
    own = [p for p in periods if not any(abs(q / p - k) < 0.03 * k for q in periods for k in (2, 3, 4))]
    return [_snapped(period, allowance) for period in own]


def _peaks(samples: ReplayBatch, span: float, resolution: float) -> list[tuple[float, float]]:
    """The periodogram's peaks that stand out of their neighbours, as (share of variance, period).

    Comparing with the neighbours rules out slow noise such as weather, which raises all long periods alike.
    """
    bins = min(len(samples), _MOST_BINS)
    if bins < 8 * _NEIGHBOURS:
        return []
    # Bins that hold a varying number of rows or dates would beat against them, and show a false cycle.
    if 0 < resolution < span / bins:
        width = resolution * math.ceil(span / bins / resolution)
        bins = math.ceil(span / width)
        span = bins * width
    scores = _scores(samples.signals())
    where = np.minimum((samples.places - samples.places[0]) / span * bins + 1e-6, bins - 1).astype(int)
    found = []
    for j in np.argsort(-_lag_correlations(scores), kind="stable")[:_MOST_SIGNALS]:
        sums = np.bincount(where, scores[j], bins)
        # Zero padding makes the grid of frequencies eight times finer.
        fine = 2 * np.abs(np.fft.rfft(sums, 8 * bins) / len(samples)) ** 2
        power = uniform_filter1d(fine, 8)[::8]
        usual = median_filter(power, 2 * _NEIGHBOURS + 1, mode="mirror")
        usual[1:_NEIGHBOURS] = [np.median(power[1 : 2 * k]) for k in range(1, _NEIGHBOURS)]
        is_peak = (fine[1:-1] > fine[:-2]) & (fine[1:-1] >= fine[2:])
        at = 1 + np.flatnonzero(is_peak & (fine[1:-1] > _LEAST_VARIANCE))
        at = at[(at >= 8 * FEWEST_REPEATS - 2) & (fine[at] > _STANDS_OUT * usual[(at + 4) // 8])]
        found += [(float(fine[k]), 8 * span / int(k)) for k in at]
    # Times that are only dates cannot show a period of under two days. Peaks there are aliases.
    return [(share, period) for share, period in found if period > 2 * resolution]


def _snapped(period: float, allowance: Allowance) -> float:
    """Rounds a period to an hour, day, week or year if it is within the estimate's error of one."""
    near = max(0.01, 0.3 * period / allowance.span)
    known = [length for length in _CALENDAR if allowance.is_timed and abs(period / length - 1) < near]
    return known[0] if known else float(f"{period:.3g}")
