"""Scan-B's statistic: the unbiased MMD² of a sliding window against fixed blocks, averaged over the blocks.

    Z = 1/(n·B·(B-1)) · Σ_blocks Σ_{j≠l} k(x_j, x_l) + k(y_j, y_l) - k(x_j, y_l) - k(x_l, y_j)

These functions take kernel values, so that the detector and the simulation of its threshold can share them.
"""

import math

import numpy as np

from cdm.arrays import Floats, Ints
from cdm.kernels.compiled import hot_kernel, kernel

WINDOW = 50
BLOCKS = 5
PAIRS = WINDOW * (WINDOW - 1)


def centred(gram: Floats) -> Floats:
    """The U-centred Gram matrix, whose diagonal and row sums are zero. Centring does not change Z."""
    size = len(gram)
    result = gram.copy()
    np.fill_diagonal(result, 0)
    sums = result.sum(axis=0)
    shift = sums / (size - 2) - sums.sum() / (2 * (size - 1) * (size - 2))
    result -= shift
    result -= shift[:, None]
    np.fill_diagonal(result, 0)
    return result


def null_deviation(centred_gram: Floats) -> float:
    """The standard deviation of Z when nothing has changed.

    Li et al.'s variance is (E[h²]/n + Cov[h, h']·(n-1)/n) / C(B, 2), where h and h' share their y's.
    For the centred kernel, E[h²] = 4·E[k²] and Cov[h, h'] = E[k²].
    """
    size = len(centred_gram)
    mean_square = float(np.square(centred_gram).sum()) / (size * (size - 3))
    variance = (BLOCKS + 3) / BLOCKS * mean_square / (PAIRS / 2)
    # A constant reference has no variance. The floor keeps rounding errors from raising an alarm.
    return max(math.sqrt(variance), 1e-9)


@kernel
def within_blocks(gram: Floats, blocks: Ints) -> float:
    """Σ_{j≠l} k(x_j, x_l), averaged over the blocks. Each row of `blocks` lists one block's rows."""
    total = 0.0
    for block in blocks:
        for j in range(WINDOW):
            for other in range(j):
                total += gram[block[j], block[other]]
    return 2 * total / BLOCKS


@hot_kernel
def add_sample(sums: Floats, to_earlier: Floats, to_blocks: Floats) -> None:
    """Adds a sample's terms to the sums of the B windows that hold it. `sums[0]` is the window that it ends.

    `to_earlier[a]` is its kernel with the sample a + 1 steps before it, and `to_blocks[j]` its mean
    kernel with the blocks' j-th rows. Each window has a sum of its own, so rounding never builds up.
    """
    across = 0.0
    for j in range(WINDOW):
        across += to_blocks[j]
    within = 0.0
    for place in range(WINDOW):
        sums[WINDOW - 1 - place] += 2 * (within - across + to_blocks[place])
        within += to_earlier[place]
