"""Collects what the report draws for one partition, in memory that does not grow with the history."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from cdm.arrays import Floats, Ints
from cdm.status import PHASES, Phase
from cdm.times import NO_TIME
from worker.processor import Trace

BUCKETS = 512
MAX_CLASSES = 2000
# The layers of a bucket. When two merge, the counts before _PEAK add up and the rest take the maximum.
_SEEN, _PREDICTED, _WRONG, _PEAK, _SHIFT, _FIRST_PHASE = range(6)
_ALL_LABELLED = -1  # the key of the curve that counts all labelled samples
_UNSET = np.iinfo(np.int64).max


@dataclass(frozen=True)
class Curve:
    """One class's samples, with a value for each bucket."""

    seen: Floats
    predicted: Floats
    wrong: Floats
    peaks: Floats  # the highest ratio of the statistic to its threshold; 0 if no sample was tested
    shifts: Floats  # the largest shift of a window that ended in the bucket; 0 if none did
    phases: dict[Phase, NDArray[np.bool_]]  # whether any sample arrived in that phase


class Curves:
    """Cuts a partition's samples into at most BUCKETS runs of equal length.

    When the samples outgrow the buckets, neighbouring buckets merge in pairs. The buckets count samples, not
    offsets or times, because one offset may hold many samples and times may be out of order.
    """

    def __init__(self) -> None:
        self._width, self._length = 1, 0  # the samples in a bucket, and in all
        self._rows = {_ALL_LABELLED: 0}  # each class's row in `_buckets`
        self._buckets = np.zeros((_FIRST_PHASE + len(PHASES), 1, BUCKETS), np.float32)
        self._firsts = np.full((2, BUCKETS), _UNSET)  # the first offset and the first time in each bucket
        self._lasts = [0, _UNSET]

    def add(self, trace: Trace, errors: Ints, chosen: NDArray[np.bool_], labelled: NDArray[np.bool_]) -> None:
        """Adds the `chosen` samples to their classes' curves, and the `labelled` ones to the total."""
        places = self._length + np.arange(len(errors))
        self._length += len(errors)
        while self._length > self._width * BUCKETS:
            self._halve()
        buckets = places // self._width
        self._note_firsts(0, buckets, trace.offsets)
        timed = trace.timestamps != NO_TIME
        self._note_firsts(1, buckets[timed], trace.timestamps[timed])
        rows = self._rows_of(trace.classes, chosen)
        kept = rows >= 0
        cells, layers = rows * BUCKETS + buckets, self._buckets.reshape(len(self._buckets), -1)
        for layer, counted in (_SEEN, True), (_PREDICTED, errors >= 0), (_WRONG, errors == 1):
            np.add.at(layers[layer], cells[kept & counted], np.float32(1))
            self._buckets[layer, 0] += np.bincount(buckets[labelled & counted], minlength=BUCKETS)
        ratios = trace.statistics / np.where(trace.thresholds > 0, trace.thresholds, np.inf)
        for layer, values in (_PEAK, ratios), (_SHIFT, trace.shifts):
            np.maximum.at(layers[layer], cells[kept], values[kept].astype(np.float32))
        layers[_FIRST_PHASE + trace.phases[kept], cells[kept]] = 1

    def curve(self, index: int = _ALL_LABELLED) -> Curve | None:
        """The curve of a class, or None if it was not among the first MAX_CLASSES.

        Without an index, the counts of all labelled samples.
        """
        if index not in self._rows:
            return None
        layers = self._buckets[:, self._rows[index], : self._used]
        seen, predicted, wrong, peaks, shifts = layers[:_FIRST_PHASE]
        phases = {phase: layers[_FIRST_PHASE + code] > 0 for code, phase in enumerate(PHASES)}
        return Curve(seen, predicted, wrong, peaks, shifts, phases)

    def offset_edges(self) -> Floats:
        """The offset at which each bucket starts, and the one after the last sample."""
        return np.append(self._firsts[0, : self._used], self._lasts[0] + 1).astype(np.float64)

    def time_edges(self) -> Floats:
        """The first time in each bucket, and the last time of all. NaN where a bucket has no time."""
        times = np.append(self._firsts[1, : self._used], self._lasts[1])
        return np.where(times == _UNSET, np.nan, times)

    @property
    def _used(self) -> int:
        return -(-self._length // self._width)

    def _note_firsts(self, which: int, buckets: Ints, values: Ints) -> None:
        if len(values):
            firsts = np.flatnonzero(np.diff(buckets, prepend=-1))
            firsts = firsts[self._firsts[which, buckets[firsts]] == _UNSET]
            self._firsts[which, buckets[firsts]], self._lasts[which] = values[firsts], int(values[-1])

    def _halve(self) -> None:
        half = BUCKETS // 2
        counts, maxima = self._buckets[:_PEAK], self._buckets[_PEAK:]
        counts[..., :half] = counts[..., ::2] + counts[..., 1::2]
        maxima[..., :half] = np.maximum(maxima[..., ::2], maxima[..., 1::2])
        self._buckets[..., half:] = 0
        earlier, later = self._firsts[:, ::2], self._firsts[:, 1::2]
        self._firsts[:, :half] = np.where(earlier == _UNSET, later, earlier)
        self._firsts[:, half:] = _UNSET
        self._width *= 2

    def _rows_of(self, classes: Ints, chosen: NDArray[np.bool_]) -> Ints:
        """For each sample its class's row, or -1 if the class has no curve."""
        rows = np.full(classes.max() + 1, -1)
        for index in np.flatnonzero(np.bincount(classes[chosen])).tolist():
            if index in self._rows or len(self._rows) <= MAX_CLASSES:
                rows[index] = self._rows.setdefault(index, len(self._rows))
        if (lacking := len(self._rows) - self._buckets.shape[1]) > 0:
            self._buckets = np.pad(self._buckets, ((0, 0), (0, lacking), (0, 0)))
        return rows[classes]
