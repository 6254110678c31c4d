"""Thresholds that give a chosen false-alarm rate, by simulation."""

import functools
import math
from collections.abc import Callable

import numpy as np

from cdm.bins import bin_probabilities, bin_scores, dirichlet_weights
from cdm.compiled import Floats, kernel
from cdm.scan import FAST, SLOW, term_weights
from cdm.thresholds.table import FOREVER, Thresholds

__all__ = ["Thresholds", "ewma_thresholds", "scan_thresholds"]

Progress = Callable[[float], None]


def ewma_thresholds(
    reference_size: int, bins: int, lam: float, arl0: float, progress: Progress | None = None
) -> Thresholds:
    """QT-EWMA's thresholds."""
    return _thresholds(reference_size, bins, lam, arl0)


def scan_thresholds(
    reference_size: int, bins: int, arl0: float, progress: Progress | None = None
) -> Thresholds:
    """The thresholds of one feature's scan."""
    return _thresholds(reference_size, bins, 0.0, arl0)


@functools.cache
def _thresholds(size: int, bins: int, lam: float, arl0: float) -> Thresholds:
    if arl0 > 1e4:  # extrapolated, until rare events are simulated
        low, high = _thresholds(size, bins, lam, 1e3), _thresholds(size, bins, lam, 1e4)
        step = (high.at(200) - low.at(200)) * math.log10(arl0 / 1e4)
        return Thresholds(high.ends, high.values + step)
    rng = np.random.default_rng(0)
    count = 10_000 if arl0 > 2000 else 30_000
    pi = bin_probabilities(size, bins)
    edges = rng.dirichlet(dirichlet_weights(size, bins), count).cumsum(axis=1)
    state = np.tile(pi, (count, 1)) if lam else np.zeros((count, 4))
    ends, values, t = [], [], 0
    while t < 2 * arl0:
        steps = int(max(1, t / 5, 200 * arl0 / count))
        peaks = _advance(state, edges, steps, lam, pi, bin_scores(size, bins), term_weights(size), t)
        value = math.ceil(np.quantile(peaks, (1 - 1 / arl0) ** steps) * 1e6 + 1e-3) / 1e6
        state, edges, t = state[peaks <= value], edges[peaks <= value], t + steps
        ends.append(t)
        values.append(value)
    return Thresholds(np.array([*ends[:-1], FOREVER]), np.array(values))


@kernel
def _advance(
    state: Floats,
    edges: Floats,
    steps: int,
    lam: float,
    pi: Floats,
    scores: Floats,
    weights: Floats,
    seed: int,
) -> Floats:
    np.random.seed(seed)
    peaks = np.zeros(len(state))
    for i in range(len(state)):
        for _ in range(steps):
            u, b, value = np.random.random(), 0, 0.0
            for k in range(len(pi) - 1):
                b += u > edges[i, k]
            if lam:
                for k in range(len(pi)):
                    state[i, k] = (1 - lam) * state[i, k] + lam * (k == b)
                    value += (state[i, k] - pi[k]) ** 2 / pi[k]
            else:
                for k in range(4):
                    state[i, k] += (FAST if k < 2 else SLOW) * (scores[k % 2, b] - state[i, k])
                    value = max(value, abs(state[i, k]) * weights[k])
            peaks[i] = max(peaks[i], value)
    return peaks
