"""Thresholds that give a chosen false-alarm rate. Each is a pure function of its arguments.

Tables for the default reference size, bins and λ come with the package. Any other table is simulated once,
and then cached on disk.
"""

import functools
from numbers import Real

from cdm.method import Method
from cdm.thresholds.calibration import needs_rare_events
from cdm.thresholds.statistic import Statistic
from cdm.thresholds.store import find_table
from cdm.thresholds.table import Progress, Thresholds, ThresholdTable

__all__ = ["Progress", "Thresholds", "ewma_thresholds", "scan_thresholds"]

# Brute force confirmed the scan's table up to this ARL0. At 1e9 it gave a quarter less, hence the margin.
_SCAN_CONFIRMED = 1e8
_SCAN_MARGIN = 1.4


def ewma_thresholds(
    reference_size: int, bins: int, lam: float, arl0: float, progress: Progress | None = None
) -> Thresholds:
    """QT-EWMA's thresholds, for an ARL0 from 100 to 2e9.

    `progress` is called with the share done, and only if there is something to simulate.

    >>> round(ewma_thresholds(256, 16, 0.03, arl0=1000).at(100), 2)
    0.62
    """
    shape = Method(reference_size=reference_size, bins=bins, lam=lam)
    return _thresholds(Statistic.ewma(shape.reference_size, shape.bins, shape.lam), arl0, progress)


def scan_thresholds(
    reference_size: int, bins: int, arl0: float, progress: Progress | None = None
) -> Thresholds:
    """The thresholds of one feature's scan, for an ARL0 from 200 to 1e13.

    There is one table for ARL0s up to 10,000 and one for larger ones. Only the first use of each simulates.
    """
    shape = Method(reference_size=reference_size, bins=bins)
    return _thresholds(Statistic.scan(shape.reference_size, shape.bins), arl0, progress)


def _thresholds(statistic: Statistic, arl0: float, progress: Progress | None) -> Thresholds:
    low, high = statistic.arl0_range
    if not isinstance(arl0, Real) or not low <= arl0 <= high:
        raise ValueError(f"arl0 must be a number from {low:g} to {high:g}, not {arl0!r}")
    if statistic.recursion.is_scan and arl0 > _SCAN_CONFIRMED:
        arl0 *= _SCAN_MARGIN
    table = find_table(statistic, needs_rare_events(statistic, arl0), progress or (lambda share: None))
    return _interpolated(table, float(arl0))


_interpolated = functools.lru_cache(maxsize=256)(ThresholdTable.thresholds)
