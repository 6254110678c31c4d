"""Simulates a table of thresholds: first for the opening samples of a run, then for the rest of it."""

import numpy as np

from cdm.arrays import Ints
from cdm.thresholds.effort import Effort
from cdm.thresholds.opening import opening_thresholds
from cdm.thresholds.plain import plain_thresholds
from cdm.thresholds.rare import Rates
from cdm.thresholds.statistic import Statistic
from cdm.thresholds.table import HORIZON, Progress, ThresholdTable, blocks_until, rounded_up

_ARL0S = [float(step * 10**power) for power in range(1, 13) for step in (10, 15, 20, 30, 50, 70)]
# Past the ARL0s that brute force has confirmed, thresholds aim at an ARL0 this many times larger.
_MARGIN = 1.15


def needs_rare_events(statistic: Statistic, arl0: float) -> bool:
    return arl0 > _boundary(statistic)


def calibrate(effort: Effort, rare: bool, progress: Progress) -> ThresholdTable:
    """The table of all the small ARL0s or, if `rare`, of all the large ones."""
    statistic, boundary = effort.statistic, _boundary(effort.statistic)
    low, high = (boundary, statistic.arl0_range[1]) if rare else (statistic.arl0_range[0], boundary)
    arl0s = [arl0 for arl0 in _ARL0S if low <= arl0 <= high]
    aims = [arl0 * _MARGIN if arl0 > effort.confirmed else arl0 for arl0 in arl0s]
    settled = max(32, 4 * statistic.memory)
    ends = _block_ends(settled, HORIZON * aims[-1])
    first = blocks_until(ends, settled)
    opening = opening_thresholds(statistic, aims, ends[:first], effort.opening_runs, _part(progress, 0, 0.2))
    if rare:
        rates = Rates(effort, ends, aims[-1], _part(progress, 0.2, 0.95))
        rows = [row.tolist() + rates.thresholds(aim, first) for aim, row in zip(aims, opening, strict=True)]
    else:
        runs = effort.plain_runs(high)
        rows = plain_thresholds(statistic, aims, ends, opening, runs, _part(progress, 0.2, 0.95))
    progress(1.0)
    return ThresholdTable(arl0s, ends.tolist(), [rounded_up(np.array(row)).tolist() for row in rows])


def _boundary(statistic: Statistic) -> float:
    """The ARL0 above which rare-event simulation is used: alarms are then far apart, at a steady rate."""
    return next(arl0 for arl0 in _ARL0S if arl0 >= max(5_000, 100 * statistic.memory))


def _block_ends(settled: float, horizon: float) -> Ints:
    """The last sample of each block that shares one threshold. Blocks grow geometrically, at first slowly."""
    ends = [1]
    while (t := ends[-1]) < horizon:
        ends.append(t + (1 + t // 24 if t < settled else t // 6))
    return np.array(ends, dtype=np.int64)


def _part(progress: Progress, start: float, stop: float) -> Progress:
    return lambda share: progress(start + (stop - start) * share)
