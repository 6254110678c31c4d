"""Average ranks over the changes and their post-hoc tests, after Demšar (2006)."""

import math
from collections.abc import Sequence

import numpy as np
from scipy.stats import norm, rankdata, studentized_range

from benchmarks.paper.estimates import RunResults
from cdm.arrays import Floats


def average_ranks(drifted: RunResults, methods: Sequence[str]) -> Floats:
    """Each method's rank, averaged over the changes. On each change, the shortest mean delay has rank 1."""
    delays = np.stack([drifted.mean_time(method) for method in methods], axis=-1)
    return rankdata(delays, axis=-1).mean(axis=(1, 2))


def post_hoc(gap: float, methods: int, changes: int) -> tuple[float, float]:
    """Nemenyi's and Bonferroni-Dunn's p-values for a gap between two average ranks."""
    z = abs(gap) / math.sqrt(methods * (methods + 1) / (6 * changes))
    nemenyi = studentized_range.sf(z * math.sqrt(2), methods, np.inf)
    return float(nemenyi), min(1.0, (methods - 1) * 2 * float(norm.sf(z)))
