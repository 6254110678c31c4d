"""Squared Euclidean distances, computed without a matrix product, whose rounding varies with batch size."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from cdm.kernels.compiled import hot_kernel

_Reals = NDArray[np.floating[Any]]


@hot_kernel
def squared_distances(row: _Reals, points: _Reals, out: _Reals) -> None:
    """Writes the distance from `row` to each column of `points`. That layout lets the loops use SIMD."""
    for j in range(len(out)):
        out[j] = 0
    # Each pass handles four features, because storing the sums costs more than the arithmetic.
    rest = len(row) % 4
    for f in range(rest, len(row), 4):
        a, b, c, d = row[f], row[f + 1], row[f + 2], row[f + 3]
        for j in range(len(out)):
            p, q, r, s = points[f, j] - a, points[f + 1, j] - b, points[f + 2, j] - c, points[f + 3, j] - d
            out[j] += (p * p + q * q) + (r * r + s * s)
    for f in range(rest):
        a = row[f]
        for j in range(len(out)):
            out[j] += (points[f, j] - a) * (points[f, j] - a)
