"""Each class's statistic over one partition's history, in memory that does not grow with its length."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from cdm.arrays import Floats, Ints
from cdm.status import PHASES, Phase
from cdm.times import NO_TIME
from worker.backtest.tally import SampleEvents
from worker.processor import Trace

BUCKETS = 512
MAX_CLASSES = 2000
# What a bucket holds for a class. Two buckets merge by adding the counts, and taking the greater of the rest.
_PREDICTED, _WRONG, _PEAK, _THRESHOLD, _DISMISSED, _FIRST_PHASE = range(6)
_NEVER = np.iinfo(np.int64).max


@dataclass(frozen=True)
class Curve:
    """One class, a value for each bucket."""

    peaks: NDArray[np.float32]
    thresholds: NDArray[np.float32]  # 0 where no sample was monitored
    phases: dict[Phase, NDArray[np.bool_]]  # whether a sample arrived in that phase
    alarms: list[int]  # their places on the axis
    dismissed: NDArray[np.bool_]
    predicted: NDArray[np.float32]  # counts of samples
    wrong: NDArray[np.float32]


class Curves:
    """When the history outgrows the buckets, each comes to cover twice as much.

    A sample's place on the axis is its row in a file, and its rank in a partition, where an offset may
    hold many samples and times may be out of order.
    """

    def __init__(self, by_row: bool, as_ratio: bool) -> None:
        self._by_row, self._as_ratio = by_row, as_ratio
        self.width = 1  # of a bucket
        self.length = 0
        self._first_row: int | None = None
        self._rows: dict[int, int] = {}
        self._buckets = np.zeros((_FIRST_PHASE + len(PHASES), 0, BUCKETS), np.float32)
        self._firsts = np.full((2, BUCKETS), _NEVER)  # each bucket's least offset and time
        self._last_offset = 0
        self._alarms: dict[int, list[int]] = {}

    def add(self, trace: Trace, chosen: NDArray[np.bool_], events: SampleEvents | None = None) -> None:
        """Takes the axis from all of `trace`, and the curves from its `chosen` samples.

        Without `events`, a statistic above its threshold is an alarm.
        """
        places = self._places(trace.offsets)
        while self.length > self.width * BUCKETS:
            self._halve()
        buckets = places // self.width
        times = np.where(trace.timestamps == NO_TIME, _NEVER, trace.timestamps)
        np.minimum.at(self._firsts[0], buckets, trace.offsets)
        np.minimum.at(self._firsts[1], buckets, times)
        rows = self._rows_of(trace.classes, chosen)
        kept = rows >= 0
        cells, layers = rows * BUCKETS + buckets, self._buckets.reshape(len(self._buckets), -1)
        statistics, thresholds = _as_ratio(trace) if self._as_ratio else (trace.statistics, trace.thresholds)
        np.maximum.at(layers[_PEAK], cells[kept], statistics[kept].astype(np.float32))
        np.maximum.at(layers[_THRESHOLD], cells[kept], thresholds[kept].astype(np.float32))
        layers[_FIRST_PHASE + trace.phases[kept], cells[kept]] = 1
        if events:
            layers[_DISMISSED, cells[kept & events.dismissed]] = 1
            for layer, counted in (_PREDICTED, events.errors >= 0), (_WRONG, events.errors == 1):
                np.add.at(layers[layer], cells[kept & counted], np.float32(1))
        for at in np.flatnonzero(kept & (events.alerted if events else trace.statistics > trace.thresholds)):
            self._alarms.setdefault(int(trace.classes[at]), []).append(int(places[at]))

    def curve(self, index: int) -> Curve | None:
        """None for a class that came after the first `MAX_CLASSES`."""
        if index not in self._rows:
            return None
        held = self._buckets[:, self._rows[index], : -(-self.length // self.width)]
        phases = {phase: held[_FIRST_PHASE + code] > 0 for code, phase in enumerate(PHASES)}
        alarms, dismissed = self._alarms.get(index, []), held[_DISMISSED] > 0
        return Curve(held[_PEAK], held[_THRESHOLD], phases, alarms, dismissed, held[_PREDICTED], held[_WRONG])

    def share_at(self, offset: int) -> float:
        """How far along the axis an offset lies, from 0 to 1."""
        if self._by_row:
            return min(1.0, max(0.0, (offset - (self._first_row or 0)) / self.length))
        used = np.flatnonzero(self._firsts[0] != _NEVER)
        offsets, firsts = np.unique(self._firsts[0, used], return_index=True)
        places = [*(used[firsts] * self.width), self.length]
        return float(np.interp(offset, [*offsets, self._last_offset + 1], places)) / self.length

    def offsets(self) -> range:
        return range(int(self._firsts[0].min()), self._last_offset + 1)

    def time_at(self, share: float) -> int | None:
        """The earliest time in the bucket there."""
        time = self._firsts[1, min(int(share * self.length), self.length - 1) // self.width]
        return None if time == _NEVER else int(time)

    def _places(self, offsets: Ints) -> Ints:
        self._last_offset = max(self._last_offset, int(offsets.max()))
        if self._first_row is None:
            self._first_row = int(offsets.min())
        places = offsets - self._first_row if self._by_row else self.length + np.arange(len(offsets))
        self.length = max(self.length, int(places.max()) + 1)
        return places

    def _halve(self) -> None:
        half = BUCKETS // 2
        counts, maxima = self._buckets[:_PEAK], self._buckets[_PEAK:]
        counts[..., :half] = counts[..., ::2] + counts[..., 1::2]
        maxima[..., :half] = np.maximum(maxima[..., ::2], maxima[..., 1::2])
        self._buckets[..., half:] = 0
        self._firsts[:, :half] = np.minimum(self._firsts[:, ::2], self._firsts[:, 1::2])
        self._firsts[:, half:] = _NEVER
        self.width *= 2

    def _rows_of(self, classes: Ints, chosen: NDArray[np.bool_]) -> Ints:
        rows = np.full(classes.max() + 1, -1)
        for index in np.flatnonzero(np.bincount(classes[chosen])).tolist():
            if index in self._rows or len(self._rows) < MAX_CLASSES:
                rows[index] = self._rows.setdefault(index, len(self._rows))
        if (lack := len(self._rows) - self._buckets.shape[1]) > 0:
            self._buckets = np.pad(self._buckets, ((0, 0), (0, lack), (0, 0)))
        return rows[classes]


def _as_ratio(trace: Trace) -> tuple[Floats, Floats]:
    """For a detector whose parts have different scales."""
    monitored = trace.thresholds > 0
    return trace.statistics / np.where(monitored, trace.thresholds, 1), monitored.astype(np.float64)
