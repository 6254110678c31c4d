"""The per-feature scan of `detector="combined"`.

Each feature has its own K ordered bins, a one-dimensional QuantTree, so their probabilities follow the
same law as the tree's. The edges are stored as all the values, feature by feature, then all the u.
"""

import math

import numpy as np
from scipy.special import ndtri

from cdm.bins import bin_counts
from cdm.compiled import Floats, hot_kernel
from cdm.ordering import Ranked, sort_key, uniform

TERMS = 4
FAST = 0.1
SLOW = 0.01
# The fast spread term is skewed: at full weight its tail alone would set the threshold.
FAST_SPREAD_WEIGHT = 0.85


def term_weights(reference_size: int) -> Floats:
    """What multiplies each EWMA: fast location, fast spread, slow location, slow spread.

    Each EWMA starts at 0, and a feature's statistic is the largest of the four weighted magnitudes.
    """
    fast, slow = (1 / math.sqrt(lam / (2 - lam) + 1 / (reference_size + 2)) for lam in (FAST, SLOW))
    return np.array([fast, fast * FAST_SPREAD_WEIGHT, slow, slow])


def build_edges(reference: Ranked, bins: int) -> Floats:
    rows = reference.order[:, np.cumsum(bin_counts(reference.order.shape[1], bins))[:-1] - 1]
    return np.concatenate(
        [np.take_along_axis(part, rows, 1).ravel() for part in (reference.keys, reference.u)]
    )


def resting_level(width: int) -> float:
    """Without a drift, about the median of the largest fast (or slow) term: that of 2d normal magnitudes."""
    return float(ndtri((1 + 0.5 ** (1 / (2 * width))) / 2))


def feature_statistics(ewmas: Floats, reference_size: int) -> Floats:
    largest: Floats = np.abs(ewmas.reshape(-1, TERMS) * term_weights(reference_size)).max(axis=1)
    return largest


@hot_kernel
def _find_bin(edges: Floats, first: int, count: int, key: float, salt: int, row: int, feature: int) -> int:
    """How many of one feature's edges lie below (key, u)."""
    # Unsigned indices spare numba's test for negative ones, and the search has no branch to mispredict.
    at, left = np.uint64(first), np.uint64(count)
    while left > 1:
        half = left >> np.uint64(1)
        at += half * np.uint64(edges[at + half - np.uint64(1)] < key)
        left -= half
    at += np.uint64(edges[at] < key)
    end, to_u = np.uint64(first + count), np.uint64(len(edges) >> 1)
    while edges[at] == key and at < end and edges[at + to_u] < uniform(salt, row, feature):
        at += np.uint64(1)
    return np.int64(at) - first  # type: ignore[return-value]


@hot_kernel
def update_scan(
    ewmas: Floats, edges: Floats, scores: Floats, weights: Floats, sample: Floats, salt: int, row: int
) -> tuple[float, float]:
    """Feeds each feature's scores to its four EWMAs. Returns the largest fast and the largest slow term."""
    bins = len(scores) // 2
    fast_location = fast_spread = slow_location = slow_spread = 0.0
    for feature in range(len(sample)):
        key = sort_key(sample[feature])
        hit = _find_bin(edges, feature * (bins - 1), bins - 1, key, salt, row, feature)
        location, spread = scores[np.uint64(hit)], scores[np.uint64(bins + hit)]
        at = TERMS * feature
        fast_location = max(fast_location, _average(ewmas, at, location, FAST))
        fast_spread = max(fast_spread, _average(ewmas, at + 1, spread, FAST))
        slow_location = max(slow_location, _average(ewmas, at + 2, location, SLOW))
        slow_spread = max(slow_spread, _average(ewmas, at + 3, spread, SLOW))
    return (
        max(fast_location * weights[0], fast_spread * weights[1]),
        max(slow_location * weights[2], slow_spread * weights[3]),
    )


@hot_kernel
def _average(ewmas: Floats, at: int, score: float, lam: float) -> float:
    """Updates one EWMA and returns its magnitude."""
    value: float = (1 - lam) * ewmas[np.uint64(at)] + lam * score
    ewmas[np.uint64(at)] = value
    return abs(value)
