"""Lays the samples of all partitions along one axis: of dates if their times allow it, or else of offsets."""

from collections.abc import Mapping

import numpy as np
from scipy.ndimage import median_filter

from cdm.arrays import Floats
from worker.backtest.curves import Curves
from worker.backtest.report.axis import WIDTH, Axis
from worker.wire.alerts import Alert

# An axis of dates needs this many distinct times over this span. Records sent in one burst have neither.
_FEWEST_TIMES, _SHORTEST_MS = 8, 60_000
_YEAR_1, _YEAR_10000 = -62_135_596_800_000, 253_402_300_800_000


class Placement:
    """`edges` has, for each partition, the x of each edge of its buckets."""

    def __init__(self, curves: Mapping[int, Curves], unit: str) -> None:
        self._offsets = {partition: each.offset_edges() for partition, each in curves.items()}
        times = {partition: _steady(each.time_edges()) for partition, each in curves.items()}
        if _are_dates(known := np.concatenate(list(times.values()))):
            self.axis = Axis(known.min(), known.max(), is_dated=True)
            self.edges = {partition: self.axis.x(_spread(each)) for partition, each in times.items()}
        elif len(curves) == 1:
            [(partition, offsets)] = self._offsets.items()
            self.axis = Axis(offsets[0], offsets[-1], name=unit)
            self.edges = {partition: self.axis.x(_spread(offsets))}
        else:
            self.axis = Axis(0, 100, name="percent of each partition:")
            self.edges = {p: np.linspace(0, WIDTH, len(offsets)) for p, offsets in self._offsets.items()}

    def x_of_offset(self, partition: int, offset: int) -> float | None:
        """None for a partition that has no samples."""
        if partition not in self.edges:
            return None
        return float(np.interp(offset, self._offsets[partition], self.edges[partition]))

    def x_of_alert(self, alert: Alert) -> float | None:
        if self.axis.is_dated and alert.timestamp is not None:
            return float(self.axis.x(alert.timestamp))
        return self.x_of_offset(alert.partition, alert.offset)


def _steady(times: Floats) -> Floats:
    """The times of a partition's edges made non-decreasing, with blank and wrong ones filled in from others.

    All are NaN if the partition has no times, or is not in time order.
    """
    known = np.flatnonzero(~np.isnan(times))
    if not len(known):
        return times
    low, high = np.quantile(times[known], [0.05, 0.95], method="nearest")
    known = known[abs(times[known] - np.clip(times[known], low, high)) <= 3 * (high - low)]
    smooth = median_filter(times[known], 9, mode="nearest")
    rising = np.maximum.accumulate(smooth)
    if np.mean(rising - smooth > (high - low) / 50) > 0.1:
        return np.full(len(times), np.nan)
    return np.interp(np.arange(len(times)), known, rising)


def _are_dates(times: Floats) -> bool:
    first, last = times.min(), times.max()  # NaN if any partition has no usable times
    return bool(_YEAR_1 < first <= last - _SHORTEST_MS and last < _YEAR_10000) and (
        len(np.unique(times)) >= _FEWEST_TIMES
    )


def _spread(edges: Floats) -> Floats:
    """Spaces equal edges out evenly up to the next larger one, so that no bucket has a width of 0."""
    values, firsts = np.unique(edges, return_index=True)
    return np.interp(np.arange(len(edges)), firsts, values)
