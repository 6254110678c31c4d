"""Run lengths by brute force: every sample is drawn, and every run is followed until it alarms.

This is the check on `cdm.thresholds`, so it shares no code with it. Histograms are cut from uniform
references, not drawn from the Dirichlet law, and the scores, the sampling and the random numbers are its own.
"""

from typing import Any, NamedTuple

import numba
import numpy as np
from numpy.typing import NDArray
from scipy.stats import norm

from benchmarks.false_alarms.run_lengths import RunLengths
from cdm.thresholds import Thresholds

Array = NDArray[Any]

_STRETCH = 256  # samples drawn at once


class Shape(NamedTuple):
    reference_size: int = 256
    bins: int = 16
    lam: float | None = 0.03  # None stands for the scan


def brute_force(shape: Shape, thresholds: Thresholds, runs: int, horizon: int, seed: int) -> RunLengths:
    """Follows each of `runs` runs to its first alarm, or else to sample `horizon`."""
    size, bins, lam = shape
    rng = np.random.default_rng(seed)
    ranks = np.cumsum([len(rows) for rows in np.array_split(np.arange(size), bins)])[:-1]
    pi = np.diff([0, *ranks, size + 1]) / (size + 1)
    constants = _scan_constants(size, pi) if lam is None else _tree_constants(lam, pi)
    # A sample is one of this many equally likely values, so that its bin can be looked up.
    cells = 2**13 if bins <= 32 else 2**16
    alarms = []
    for chunk in np.array_split(np.arange(runs), 1 + runs * size // 2**20):
        cuts = np.sort(rng.random((len(chunk), size)))[:, ranks - 1]
        seeds = rng.integers(0, 2**64, (len(chunk), 4), dtype=np.uint64)
        edges = np.rint(cuts * cells).astype(np.int64)
        limits = thresholds.ends, thresholds.values
        alarms.append(_first_alarms(lam is None, constants, edges, cells, seeds, *limits, horizon))
    times = np.concatenate(alarms)
    return RunLengths(np.where(times > 0, times, horizon), times > 0)


def _tree_constants(lam: float, pi: Array) -> Array:
    powers = np.arange(_STRETCH + 1)
    return _rows(pi, 1 / pi, [lam], (1 - lam) ** powers, lam * (1 - lam) ** -(powers + 1.0))


def _scan_constants(size: int, pi: Array) -> Array:
    """The four terms' increments for each bin, already weighted."""
    normal = norm.ppf(np.cumsum(pi) - pi / 2)
    centred = [score - np.average(score, weights=pi) for score in (normal, normal**2)]
    location, spread = (score / np.sqrt(np.average(score**2, weights=pi)) for score in centred)
    fast, slow = (lam / np.sqrt(lam / (2 - lam) + 1 / (size + 2)) for lam in (0.1, 0.01))
    return _rows(fast * location, 0.85 * fast * spread, slow * location, slow * spread)


def _rows(*rows: Any) -> Array:
    return np.stack([np.resize(row, max(map(len, rows))) for row in rows])


@numba.njit(cache=True)
def _first_alarms(
    scan: bool,
    constants: Array,
    edges: Array,
    cells: int,
    seeds: Array,
    ends: Array,
    limits: Array,
    horizon: int,
) -> Array:
    """The sample of each run's first alarm, or 0."""
    bins = edges.shape[1] + 1
    alarms, bin_of = np.zeros(len(edges), np.int64), np.empty(cells, np.uint16)
    words = np.empty(_STRETCH // 4, np.uint64)
    for run in range(len(edges)):
        for k in range(bins):
            bin_of[edges[run, k - 1] if k else 0 : edges[run, k] if k < bins - 1 else cells] = k
        state = np.zeros(4) if scan else constants[0, :bins].copy()
        t = block = 0
        while t < horizon and not alarms[run]:
            block += t == ends[block]
            count = min(_STRETCH, ends[block] - t, horizon - t)
            _draw(seeds[run], words[: (count + 3) // 4])
            samples = words.view(np.uint16)[:count]
            if scan:
                alarm = _scan(state, constants, bin_of, samples, limits[block])
            else:
                alarm = _tree(state, constants, bin_of, samples, limits[block])
            alarms[run] = t + alarm if alarm else 0
            t += count
    return alarms


@numba.njit(cache=True, fastmath={"contract"})
def _tree(z: Array, constants: Array, bin_of: Array, samples: Array, limit: float) -> int:
    """T is summed from its definition at the start of each stretch, and follows by differences within it."""
    pi, inverse, lam, decay, boost = constants[0], constants[1], constants[2, 0], constants[3], constants[4]
    statistic, mask = 0.0, np.uint64(len(bin_of) - 1)
    for k in range(len(z)):
        statistic += (z[k] - pi[k]) ** 2 * inverse[k]
    keep, cross = (1 - lam) ** 2, 2 * lam * (1 - lam)
    for i in range(len(samples)):
        k = bin_of[samples[i] & mask]
        gain = (cross * decay[i] * z[k] + lam**2) * inverse[k] - (cross + lam**2)
        statistic = keep * statistic + gain
        z[k] += boost[i]
        if statistic > limit:
            return i + 1
    z *= decay[len(samples)]
    return 0


@numba.njit(cache=True, fastmath={"contract"})
def _scan(terms: Array, increments: Array, bin_of: Array, samples: Array, limit: float) -> int:
    a, b, c, d, mask = terms[0], terms[1], terms[2], terms[3], np.uint64(len(bin_of) - 1)
    for i in range(len(samples)):
        k = bin_of[samples[i] & mask]
        a, b = 0.9 * a + increments[0, k], 0.9 * b + increments[1, k]
        c, d = 0.99 * c + increments[2, k], 0.99 * d + increments[3, k]
        if max(max(abs(a), abs(b)), max(abs(c), abs(d))) > limit:
            return i + 1
    terms[0], terms[1], terms[2], terms[3] = a, b, c, d
    return 0


@numba.njit(cache=True)
def _draw(seed: Array, words: Array) -> None:
    """The SFC64 generator."""
    a, b, c, counter = seed[0], seed[1], seed[2], seed[3]
    for i in range(len(words)):
        words[i] = word = a + b + counter
        a, b, counter = b ^ (b >> np.uint64(11)), c + (c << np.uint64(3)), counter + np.uint64(1)
        c = ((c << np.uint64(24)) | (c >> np.uint64(40))) + word
    seed[0], seed[1], seed[2], seed[3] = a, b, c, counter
