"""The four EWMAs that the scan keeps for each feature. The scan and its threshold simulation share them."""

import math

import numpy as np

from cdm.arrays import Floats

TERMS = 4
FAST = 0.1
SLOW = 0.01
# The fast spread term is skewed: at full weight its tail alone would set the threshold.
_FAST_SPREAD_WEIGHT = 0.85


def term_weights(reference_size: int) -> Floats:
    """The factors that standardise the EWMAs: fast location, fast spread, slow location, slow spread.

    Each EWMA starts at 0, and a feature's statistic is the largest of the four weighted magnitudes.
    """
    fast, slow = (1 / math.sqrt(lam / (2 - lam) + 1 / (reference_size + 2)) for lam in (FAST, SLOW))
    return np.array([fast, fast * _FAST_SPREAD_WEIGHT, slow, slow])
