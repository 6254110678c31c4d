"""What became of each class's samples in one partition, and when they came."""

from dataclasses import astuple, dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cdm.arrays import Ints
from cdm.status import PHASES
from cdm.times import NO_TIME
from worker.backtest.stretch import Stretch

LEARNING, MONITORING, HELD, CONFIRMING = map(PHASES.index, ("learning", "monitoring", "held", "confirming"))
_NO_PHASE = -1
# A wild timestamp at the very end must not make every other class look stopped.
_LAST_TIMES = 9

_ARRIVALS = np.dtype([("last", "i8"), ("gaps", "i8"), ("sum", "f8"), ("longest", "f8")])
_CLASS = np.dtype(
    [
        ("seen", "i8"),
        ("phase", "i8"),  # as its last sample arrived, unless that raised an alert
        ("fates", "i8", 5),  # as in Coverage
        ("predicted", "i8"),
        ("wrong", "i8"),
        ("offsets", _ARRIVALS),
        ("times", _ARRIVALS),
    ]
)


@dataclass(frozen=True)
class Coverage:
    """Samples, by what became of them."""

    tested: int = 0  # against a threshold
    confirming: int = 0
    learning: int = 0
    held: int = 0
    skipped: int = 0  # by a stride, or for want of a prediction where only errors alert

    def __add__(self, other: "Coverage") -> "Coverage":
        return Coverage(*map(sum, zip(astuple(self), astuple(other), strict=True)))

    @property
    def monitored(self) -> int:
        return self.tested + self.confirming

    def share(self, samples: int) -> float:
        return samples / (self.monitored + self.learning + self.held + self.skipped or 1)


class Arrivals(NamedTuple):
    """A class's samples along one axis, of offsets or of times."""

    last: int
    gaps: int
    total: float
    longest: float

    def ended_before(self, end: int, least: int) -> bool:
        """Whether the silence since the last is beyond chance, and beyond any night or weekend so far."""
        return self.gaps >= 20 and end - self.last > max(least, 3 * self.longest, 20 * self.total / self.gaps)


class ClassTally(NamedTuple):
    coverage: Coverage
    predicted: int
    wrong: int
    offsets: Arrivals
    times: Arrivals


class Steps(NamedTuple):
    """What a trace's samples were to their classes."""

    numbers: Ints  # counted within the class, from 0
    errors: Ints
    alerted: NDArray[np.bool_]
    suspected: NDArray[np.bool_]  # the first sample of a stretch of confirming
    dismissed: NDArray[np.bool_]  # the first sample after a suspicion came to nothing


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
        _, _, fates, predicted, wrong, offsets, times = self._classes[index].item()
        return ClassTally(Coverage(*fates.tolist()), predicted, wrong, Arrivals(*offsets), Arrivals(*times))

    def add(self, stretch: Stretch) -> Steps:
        trace, errors = stretch.trace, stretch.errors
        alerted = np.zeros(len(errors), np.bool_)
        alerted[list(stretch.alerts)] = True
        self._make_room(int(trace.classes.max()) + 1)
        classes, by_class = self._classes, _ByClass(trace.classes)
        numbers = classes["seen"][trace.classes] + by_class.ranks()
        before = by_class.previous(np.where(alerted, _NO_PHASE, trace.phases), classes["phase"])
        phases, tested = trace.phases, (trace.thresholds > 0) & ((errors >= 0) | (not self._errors_only))
        fates = np.select([phases == CONFIRMING, tested, phases == LEARNING, phases == HELD], [1, 0, 2, 3], 4)
        classes["fates"] += np.bincount(5 * trace.classes + fates, minlength=5 * len(classes)).reshape(-1, 5)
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
        return Steps(numbers, errors, alerted, is_open & ~was_open, was_open & (phases == MONITORING))

    def _make_room(self, count: int) -> None:
        if count > len(self._classes):
            new = np.zeros(count - len(self._classes), _CLASS)
            new["offsets"]["last"] = new["times"]["last"] = NO_TIME
            self._classes = np.concatenate([self._classes, new])


class _ByClass:
    """Follows each class through a stretch in which they are mixed, with no Python step for each."""

    def __init__(self, classes: Ints) -> None:
        self.classes = classes
        self._order = np.argsort(classes.astype(np.min_scalar_type(classes.max())), kind="stable")
        self._present, self._firsts, self._sizes = np.unique(
            classes[self._order], return_index=True, return_counts=True
        )

    def ranks(self) -> Ints:
        return self._mixed(np.arange(len(self._order)) - np.repeat(self._firsts, self._sizes))

    def previous(self, values: Ints, carried: Ints) -> Ints:
        """The value before each in its class. `carried` has each class's last, and is renewed."""
        grouped = values[self._order]
        shifted = np.roll(grouped, 1)
        shifted[self._firsts] = carried[self._present]
        carried[self._present] = grouped[self._firsts + self._sizes - 1]
        return self._mixed(shifted)

    def _mixed(self, grouped: Ints) -> Ints:
        mixed = np.empty_like(grouped)
        mixed[self._order] = grouped
        return mixed


def _note_arrivals(arrivals: NDArray[Any], by_class: _ByClass, places: Ints) -> None:
    before = by_class.previous(places, arrivals["last"])
    moved = (before != NO_TIME) & (places > before)
    classes, gaps = by_class.classes[moved], places[moved].astype(np.float64) - before[moved]
    longest = np.zeros(len(arrivals))
    np.maximum.at(longest, classes, gaps)
    arrivals["longest"] = np.maximum(arrivals["longest"], longest)
    arrivals["gaps"] += np.bincount(classes, minlength=len(arrivals))
    arrivals["sum"] += np.bincount(classes, gaps, len(arrivals))
