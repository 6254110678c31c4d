"""The per-feature scan of `detector="combined"`."""

import math

import numpy as np

from cdm.compiled import Floats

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
