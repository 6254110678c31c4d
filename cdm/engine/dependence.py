"""Tests a reference for serial dependence, which voids the false-alarm rate, and chooses a stride."""

import math

import numpy as np
from scipy.special import ndtri

from cdm.arrays import Floats
from cdm.kernels.ordering import Ranked
from cdm.method import MAX_AUTO_STRIDE, Method

# The significance levels, over all features together, of the tests for a positive and for a negative
# correlation. stride="auto" tests more strictly for a positive one: even weak positive dependence adds false
# alarms, and a needless doubling costs less than a needless warning.
WARNING_LEVELS = (0.005, 0.005)
AUTO_LEVELS = (0.035, 0.002)

# Once the test has failed, stride="auto" doubles until it passes, and once more as a safety margin.
MARGIN_NOT_NEEDED, MARGIN_DUE, MARGIN_TAKEN = range(3)


def lag_correlations(reference: Ranked, method: Method) -> Floats:
    """Each feature's lag-1 rank correlation, in magnitude. 0 where chance explains it.

    With ties broken by u, independent rows give every feature a random permutation of the ranks, so one
    limit serves all kinds of data.
    """
    width, size = reference.ranks.shape
    centred = reference.ranks - (size - 1) / 2
    correlations = (centred[:, 1:] * centred[:, :-1]).sum(axis=1) / (size * (size**2 - 1) / 12)
    levels = np.array(AUTO_LEVELS if method.stride == "auto" else WARNING_LEVELS)
    high, low = -ndtri(levels / width) / math.sqrt(size)
    return np.where((correlations > high) | (-correlations > low), np.abs(correlations), 0)


def serial_dependence(reference: Ranked, method: Method) -> float:
    """The largest of `lag_correlations`, or 0 if the reference passes for independent."""
    return float(lag_correlations(reference, method).max())


def first_stride(method: Method) -> int:
    return 1 if method.stride == "auto" else method.stride


def margin_after_doubling(method: Method, stride: int, margin: int, dependence: float) -> int | None:
    """Decides whether stride="auto" doubles again. Returns the next MARGIN_ value if so, or else None."""
    # A window allows for dependence itself. Doubling under it would only keep the class blind.
    if method.stride != "auto" or stride >= MAX_AUTO_STRIDE or method.window is not None:
        return None
    if dependence:
        return max(margin, MARGIN_DUE)
    return MARGIN_TAKEN if margin == MARGIN_DUE else None
