"""The per-feature scan of `detector="combined"`.

Each feature has its own K ordered bins, a one-dimensional QuantTree, so their probabilities have the same
Dirichlet distribution as the tree's.

model:      the edges: all their values, feature by feature, then all their u
running:    each feature's four EWMAs
constants:  the bins' scores, the terms' weights, and `resting_level` for each number of features
"""

import functools
from typing import Any

import numpy as np
from scipy.special import ndtri

from cdm.arrays import Floats, Ints
from cdm.kernels.bins import bin_counts, bin_scores
from cdm.kernels.calm import FAST_CALM, SLOW_CALM, note_calm
from cdm.kernels.compiled import hot_kernel, larger
from cdm.kernels.ordering import Ranked, sort_key, uniform
from cdm.kernels.scan_terms import FAST, SLOW, TERMS, term_weights
from cdm.kernels.span import span
from cdm.method import MAX_FEATURES, Method
from cdm.parts.part import Clue, Fitting, Part, PartState
from cdm.thresholds import Progress, Thresholds, scan_thresholds


def build_edges(reference: Ranked, bins: int) -> Floats:
    rows = reference.order[:, np.cumsum(bin_counts(reference.order.shape[1], bins))[:-1] - 1]
    return np.concatenate(
        [np.take_along_axis(part, rows, 1).ravel() for part in (reference.keys, reference.u)]
    )


def resting_level(width: int) -> float:
    """About the median of the largest fast (or slow) term without drift: that of 2d normal magnitudes."""
    return float(ndtri((1 + 0.5 ** (1 / (2 * width))) / 2))


@functools.cache
def _resting_levels() -> Floats:
    return np.array([resting_level(width) for width in range(1, MAX_FEATURES + 1)])


@hot_kernel
def find_bins(
    edges: Floats, bins: int, sample: Floats, salt: int, row: int, keys: Floats, hits: Ints
) -> None:
    """Sets `hits` to the number of each feature's edges that lie below its (value, u). `keys` is scratch.

    The binary searches go in step, a level at a time. One after the other, each compiles to branches
    that the processor cannot predict, at five times the cost. Unsigned indices spare numba's test for
    negative ones.
    """
    width, count = len(sample), bins - 1
    for j in range(width):
        keys[j], hits[j] = sort_key(sample[j]), j * count
    left = count
    while left > 1:
        half = left >> 1
        middles = span(edges, half - 1, len(edges))
        for j in range(width):
            hits[j] = 2 * hits[j] + (middles[np.uint64(hits[j])] < keys[j])
        for j in range(width):  # in one loop, the comparison and the step become a branch on most processors
            hits[j] = (hits[j] >> 1) + (half & -(hits[j] & 1))
        left -= half
    u = span(edges, width * count, len(edges))
    for j in range(width):
        at = hits[j] + (edges[np.uint64(hits[j])] < keys[j])
        while edges[np.uint64(at)] == keys[j] and at < (j + 1) * count and u[at] < uniform(salt, row, j):
            at += 1
        hits[j] = at - j * count


@hot_kernel
def update_scan(ewmas: Floats, hits: Ints, scores: Floats, weights: Floats) -> tuple[float, float]:
    """Feeds each feature's scores to its four EWMAs. Returns the largest fast and the largest slow term."""
    locations, spreads = span(scores, 0, len(scores) // 2), span(scores, len(scores) // 2, len(scores))
    fast_location = fast_spread = slow_location = slow_spread = 0.0
    for j in range(len(ewmas) // TERMS):
        location, spread = locations[np.uint64(hits[j])], spreads[np.uint64(hits[j])]
        fast_location = _average(ewmas, TERMS * j, location, FAST, fast_location)
        fast_spread = _average(ewmas, TERMS * j + 1, spread, FAST, fast_spread)
        slow_location = _average(ewmas, TERMS * j + 2, location, SLOW, slow_location)
        slow_spread = _average(ewmas, TERMS * j + 3, spread, SLOW, slow_spread)
    return (
        max(fast_location * weights[0], fast_spread * weights[1]),
        max(slow_location * weights[2], slow_spread * weights[3]),
    )


@hot_kernel
def _average(ewmas: Floats, at: int, score: float, lam: float, largest: float) -> float:
    """Updates one EWMA. Returns its magnitude, or `largest` if that is more."""
    value: float = (1 - lam) * ewmas[np.uint64(at)] + lam * score
    ewmas[np.uint64(at)] = value
    return larger(largest, abs(value))


@hot_kernel
def step(
    edges: Floats,
    ewmas: Floats,
    constants: Floats,
    x: Floats,
    row: int,
    plan: Any,
    counters: Any,
    position: int,
    keys: Floats,
    hits: Ints,
) -> float:
    weights = 2 * plan.bins
    find_bins(edges, plan.bins, x, plan.salt, row, keys, hits)
    fast, slow = update_scan(
        ewmas, hits, span(constants, 0, weights), span(constants, weights, weights + TERMS)
    )
    rest = constants[weights + TERMS + len(x) - 1]
    note_calm(counters, FAST_CALM, fast <= rest, position)
    note_calm(counters, SLOW_CALM, slow <= rest, position)
    return max(fast, slow)


class Scan(Part):
    name = "scan"

    def constants(self, method: Method) -> Floats:
        size = method.reference_size
        return np.concatenate([bin_scores(size, method.bins).ravel(), term_weights(size), _resting_levels()])

    def fit(self, fitting: Fitting) -> Floats:
        return build_edges(fitting.ranked, fitting.method.bins)

    def model_size(self, method: Method, width: int, model: Floats) -> int:
        return 2 * (method.bins - 1) * width

    def running_size(self, method: Method, width: int, model: Floats) -> int:
        return TERMS * width

    def calm_down(self, state: PartState) -> None:
        state.running[:] = 0

    def largest_arl0(self, width: int) -> float:
        return 9.9e12 / width

    def thresholds(self, method: Method, width: int, arl0: float, progress: Progress | None) -> Thresholds:
        return scan_thresholds(method.reference_size, method.bins, width * arl0, progress)

    def calm_index(self, state: PartState) -> int | None:
        terms = _terms(state)
        return FAST_CALM if terms[:, :2].max() >= terms[:, 2:].max() else SLOW_CALM

    def clues(self, state: PartState) -> dict[int, Clue]:
        return dict(enumerate(map(Clue, _terms(state).max(axis=1).tolist())))


def _terms(state: PartState) -> Floats:
    terms: Floats = np.abs(state.running.reshape(-1, TERMS) * term_weights(state.method.reference_size))
    return terms
