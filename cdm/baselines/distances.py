"""Squared Euclidean distances whose rounding, unlike a matrix product's, is the same in any batch."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from cdm.kernels.compiled import hot_kernel

_Reals = NDArray[np.floating[Any]]


@hot_kernel
def squared_distances(row: _Reals, lines: _Reals, out: _Reals) -> None:
    """From `row` to many points. `lines` has a line a feature, so one instruction serves several points."""
    for j in range(len(out)):
        out[j] = 0
    # Four features a pass: storing the sums would otherwise take longer than the arithmetic.
    rest = len(row) % 4
    for f in range(rest, len(row), 4):
        a, b, c, d = row[f], row[f + 1], row[f + 2], row[f + 3]
        for j in range(len(out)):
            p, q, r, s = lines[f, j] - a, lines[f + 1, j] - b, lines[f + 2, j] - c, lines[f + 3, j] - d
            out[j] += (p * p + q * q) + (r * r + s * s)
    for f in range(rest):
        a = row[f]
        for j in range(len(out)):
            out[j] += (lines[f, j] - a) * (lines[f, j] - a)
