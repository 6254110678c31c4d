"""A ring buffer of a class's last few rows, from which an alert estimates the size of a large change.

Rows are kept only while the statistic is above a third of its threshold, so most checkpoints have none.
"""

from typing import Any

import numpy as np

from cdm.arrays import Floats
from cdm.kernels.compiled import hot_kernel, shared

_RISING = 1 / 3


@shared
def capacity(width: int) -> int:
    """The number of rows in the ring. A class with many features keeps fewer, to save memory."""
    return min(max(224 // width, 6), 10)


@hot_kernel
def remember(pool: Floats, plan: Any, counters: Any, x: Floats) -> None:
    if counters.statistic <= _RISING * counters.threshold:
        plan.kept = 0
        return
    rows = capacity(len(x))
    plan.kept = min(plan.kept + 1, rows)
    start = plan.end - len(x) * (rows - (counters.samples - 1) % rows)
    for j in range(len(x)):
        pool[np.uint64(start + j)] = x[j]


def kept_bytes(pool: memoryview, end: int, width: int, kept: int, samples: int) -> bytes:
    """The rows, oldest first."""
    rows = capacity(width)
    start, newest = end - width * rows, (samples - 1) % rows + 1
    if kept <= newest:
        return pool[start + width * (newest - kept) : start + width * newest].tobytes()
    return (
        pool[end - width * (kept - newest) : end].tobytes() + pool[start : start + width * newest].tobytes()
    )


def ring_of(rows: Floats, samples: int) -> Floats:
    """Lays `rows` out as the ring that a class has after `samples` monitored samples."""
    ring = np.zeros((capacity(rows.shape[1]), rows.shape[1]))
    ring[np.arange(samples - len(rows), samples) % len(ring)] = rows
    return ring.ravel()
