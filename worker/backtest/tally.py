"""Counts, for each class of a partition, how its samples were used and when they arrived."""

from dataclasses import astuple, dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cdm.arrays import Ints
from cdm.status import PHASES
from cdm.times import NO_TIME
from worker.backtest.traces import TracedSamples

LEARNING, MONITORING, HELD, CONFIRMING = map(PHASES.index, ("learning", "monitoring", "held", "confirming"))
_NO_PHASE = -1
# A partition ends at the median of this many last times, so one wrong time cannot make classes look stopped.
_LAST_TIMES = 9

_ARRIVALS = np.dtype([("last", "i8"), ("gaps", "i8"), ("sum", "f8"), ("longest", "f8")])
_CLASS = np.dtype(
    [
        ("seen", "i8"),
        ("phase", "i8"),  # when its last sample arrived; _NO_PHASE if that sample raised a drift alert
        ("coverage", "i8", 5),  # the fields of Coverage
        ("predicted", "i8"),
        ("wrong", "i8"),
        ("offsets", _ARRIVALS),
        ("times", _ARRIVALS),
    ]
)


@dataclass(frozen=True)
class Coverage:
    """Counts of samples, by how the monitor used them."""

    tested: int = 0  # compared with a threshold
    confirming: int = 0
    learning: int = 0
    held: int = 0
    skipped: int = 0  # by a stride, or for having no prediction under alert_on=errors

    def __add__(self, other: "Coverage") -> "Coverage":
        return Coverage(*map(sum, zip(astuple(self), astuple(other), strict=True)))

    @property
    def monitored(self) -> int:
        return self.tested + self.confirming

    def share(self, samples: int) -> float:
        return samples / (self.monitored + self.learning + self.held + self.skipped or 1)


class Arrivals(NamedTuple):
    """When a class's samples arrived, in offsets or in times: the last one, and the gaps between them."""

    last: int
    gaps: int
    total: float
    longest: float

    def ended_before(self, end: int, least: int) -> bool:
        """Whether the gap from the last sample to `end` is far longer than the mean and longest gaps."""
        return self.gaps >= 20 and end - self.last > max(least, 3 * self.longest, 20 * self.total / self.gaps)


class ClassTally(NamedTuple):
    coverage: Coverage
    predicted: int
    wrong: int
    offsets: Arrivals
    times: Arrivals


class SampleEvents(NamedTuple):
    """For each sample of a trace, its number within its class and what it caused there."""

    numbers: Ints  # from 0
    errors: Ints
    alerted: NDArray[np.bool_]
    window_opened: NDArray[np.bool_]  # the first sample of a window
    dismissed: NDArray[np.bool_]  # the first sample after a window that did not confirm its alarm


class PartitionTally:
    def __init__(self, errors_only: bool) -> None:
        self._errors_only = errors_only
        self._classes = np.zeros(0, _CLASS)
        self._last_times = np.zeros(0, np.int64)
        self.last_offset = 0

    @property
    def last_time(self) -> int | None:
        return int(np.median(self._last_times)) if len(self._last_times) else None

    def of(self, index: int) -> ClassTally:
        _, _, coverage, predicted, wrong, offsets, times = self._classes[index].item()
        return ClassTally(
            Coverage(*coverage.tolist()), predicted, wrong, Arrivals(*offsets), Arrivals(*times)
        )

    def add(self, traced: TracedSamples) -> SampleEvents:
        trace, errors = traced.trace, traced.errors
        alerted = np.zeros(len(errors), np.bool_)
        alerted[list(traced.alerts)] = True
        self._make_room(int(trace.classes.max()) + 1)
        classes, by_class = self._classes, _ByClass(trace.classes)
        numbers = classes["seen"][trace.classes] + by_class.ranks()
        before = by_class.previous(np.where(alerted, _NO_PHASE, trace.phases), classes["phase"])
        phases, tested = trace.phases, (trace.thresholds > 0) & ((errors >= 0) | (not self._errors_only))
        coverage = np.select(
            [phases == CONFIRMING, tested, phases == LEARNING, phases == HELD], [1, 0, 2, 3], 4
        )
        classes["coverage"] += np.bincount(5 * trace.classes + coverage, minlength=5 * len(classes)).reshape(
            -1, 5
        )
        for name, counted in ("seen", ...), ("predicted", errors >= 0), ("wrong", errors == 1):
            classes[name] += np.bincount(trace.classes[counted], minlength=len(classes))
        _note_arrivals(classes["offsets"], by_class, trace.offsets)
        if (timed := trace.timestamps != NO_TIME).any():
            times = trace.timestamps[timed]
            _note_arrivals(
                classes["times"], by_class if timed.all() else _ByClass(trace.classes[timed]), times
            )
            self._last_times = np.append(self._last_times, times[-_LAST_TIMES:])[-_LAST_TIMES:]
        self.last_offset = max(self.last_offset, int(trace.offsets.max()))
        was_open, is_open = before == CONFIRMING, phases == CONFIRMING
        return SampleEvents(numbers, errors, alerted, is_open & ~was_open, was_open & (phases == MONITORING))

    def _make_room(self, count: int) -> None:
        if count > len(self._classes):
            new = np.zeros(count - len(self._classes), _CLASS)
            new["offsets"]["last"] = new["times"]["last"] = NO_TIME
            self._classes = np.concatenate([self._classes, new])


class _ByClass:
    """Vectorised operations within each class, on samples whose classes are interleaved."""

    def __init__(self, classes: Ints) -> None:
        self.classes = classes
        self._order = np.argsort(classes.astype(np.min_scalar_type(classes.max())), kind="stable")
        self._present, self._firsts, self._sizes = np.unique(
            classes[self._order], return_index=True, return_counts=True
        )

    def ranks(self) -> Ints:
        """For each sample, how many samples of its class come before it."""
        return self._in_original_order(np.arange(len(self._order)) - np.repeat(self._firsts, self._sizes))

    def previous(self, values: Ints, carried: Ints) -> Ints:
        """For each sample, the value of the previous sample of its class.

        `carried` holds each class's last value from the previous call, and is updated in place.
        """
        grouped = values[self._order]
        shifted = np.roll(grouped, 1)
        shifted[self._firsts] = carried[self._present]
        carried[self._present] = grouped[self._firsts + self._sizes - 1]
        return self._in_original_order(shifted)

    def _in_original_order(self, grouped: Ints) -> Ints:
        restored = np.empty_like(grouped)
        restored[self._order] = grouped
        return restored


def _note_arrivals(arrivals: NDArray[Any], by_class: _ByClass, places: Ints) -> None:
    before = by_class.previous(places, arrivals["last"])
    moved = (before != NO_TIME) & (places > before)
    classes, gaps = by_class.classes[moved], places[moved].astype(np.float64) - before[moved]
    longest = np.zeros(len(arrivals))
    np.maximum.at(longest, classes, gaps)
    arrivals["longest"] = np.maximum(arrivals["longest"], longest)
    arrivals["gaps"] += np.bincount(classes, minlength=len(arrivals))
    arrivals["sum"] += np.bincount(classes, gaps, len(arrivals))
