"""Puts features on one scale, for the detectors that measure distances."""

import numpy as np

from cdm.arrays import Floats

# Values are clipped at this many standard deviations, so that their squares fit in float32.
_FARTHEST = 1e6


class Scaling:
    """Standardises by a reference's finite values. A missing value becomes the reference's mean.

    >>> Scaling(np.array([[1.0], [3.0], [np.nan]]))(np.array([[5.0], [np.nan], [np.inf]])).tolist()
    [[3.0], [0.0], [1000000.0]]
    """

    def __init__(self, reference: Floats) -> None:
        finite = np.isfinite(reference)
        values = np.where(finite, reference, 0.0)
        counts = np.maximum(finite.sum(axis=0), 1)
        # Dividing first keeps the squares of huge values finite, and a constant feature exactly constant.
        unit = np.abs(values).max(axis=0)
        unit[unit == 0] = 1
        values /= unit
        mean = values.sum(axis=0) / counts
        deviation = np.sqrt((((values - mean) * finite) ** 2).sum(axis=0) / counts)
        self._mean = mean * unit
        self._deviation = np.where(deviation > 0, deviation, 1.0) * unit

    def __call__(self, rows: Floats) -> Floats:
        with np.errstate(all="ignore"):
            scaled: Floats = (rows - self._mean) / self._deviation
        scaled[np.isnan(scaled)] = 0
        return np.ascontiguousarray(scaled.clip(-_FARTHEST, _FARTHEST))
