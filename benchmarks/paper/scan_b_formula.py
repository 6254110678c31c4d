"""The threshold that Scan-B's authors give. The library simulates its own instead."""

import math

from scipy.optimize import brentq
from scipy.special import ndtr

from cdm.baselines.mmd import PAIRS, WINDOW


def asymptotic_threshold(arl0: float) -> float:
    """Li et al.'s approximation, for an ARL0 of 150 or more. It ignores the skew of the statistic.

    >>> round(asymptotic_threshold(375), 2)
    2.08
    """
    decay = (2 * WINDOW - 1) / PAIRS

    def log_arl0(b: float) -> float:
        half = b * math.sqrt(2 * decay) / 2
        density = math.exp(-(half**2) / 2) / math.sqrt(2 * math.pi)
        overshoot = (ndtr(half) - 0.5) / half / (half * ndtr(half) + density)
        return b**2 / 2 - math.log(b * decay * overshoot / math.sqrt(2 * math.pi))

    return float(brentq(lambda b: log_arl0(b) - math.log(arl0), 0.9, 10))
