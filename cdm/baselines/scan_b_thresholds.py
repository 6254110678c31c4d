"""Simulates Scan-B's threshold, in standard deviations of its statistic, from a reference."""

import math

import numpy as np

from cdm.arrays import Floats, Ints
from cdm.baselines.mmd import BLOCKS, PAIRS, WINDOW, add_sample, within_blocks
from cdm.kernels.compiled import kernel

_STREAMS = 128
_LONGEST_STREAM = 8192
# Streams last this many ARL0s where they can, so that few end without an alarm.
_STREAM_ARL0S = 4


def simulated_threshold(gram: Floats, arl0: float, rng: np.random.Generator) -> float:
    """The threshold at which streams resampled from the reference alarm every `arl0` samples.

    `gram` is the reference's centred Gram matrix, divided by the statistic's standard deviation.
    Past the longest stream, the threshold is extrapolated along the statistic's exponential tail.
    """
    length = min(int(_STREAM_ARL0S * arl0), _LONGEST_STREAM)
    peaks = np.stack([_resampled_peaks(gram, length, rng) for _ in range(_STREAMS)])
    if arl0 <= length:
        return _level(peaks, arl0)
    near, far = _level(peaks, length / 16), _level(peaks, length)
    return far + (far - near) * math.log(arl0 / length, 16)


def _resampled_peaks(gram: Floats, length: int, rng: np.random.Generator) -> Floats:
    """Resamples blocks and a stream from the reference, and returns the statistic's running maximum."""
    blocks = rng.integers(len(gram), size=(BLOCKS, WINDOW))
    to_blocks = np.ascontiguousarray(gram[blocks].mean(axis=0).T)
    sums = _window_sums(gram, to_blocks, rng.integers(len(gram), size=WINDOW + length))
    statistics = (within_blocks(gram, blocks) + sums) / PAIRS
    statistics[: WINDOW - 1] = -np.inf
    return np.maximum.accumulate(statistics)


@kernel
def _window_sums(gram: Floats, to_blocks: Floats, stream: Ints) -> Floats:
    sums, to_earlier = np.zeros(len(stream)), np.empty(WINDOW)
    for t in range(WINDOW, len(stream)):
        to_all = gram[stream[t]]
        for lag in range(WINDOW):
            to_earlier[lag] = to_all[stream[t - 1 - lag]]
        add_sample(sums[t - WINDOW :], to_earlier, to_blocks[stream[t]])
    return sums[:-WINDOW]


def _level(peaks: Floats, arl0: float) -> float:
    """The lowest threshold at which the streams have at least `arl0` samples for each alarm."""
    low, high = 0.0, max(float(peaks[:, -1].max()), 1.0)
    for _ in range(20):
        middle = (low + high) / 2
        if np.count_nonzero(peaks <= middle) < arl0 * np.count_nonzero(peaks[:, -1] > middle):
            low = middle
        else:
            high = middle
    return high
