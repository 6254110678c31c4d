"""Counts, for each class of a partition, how its samples were used and when they arrived."""

from dataclasses import astuple, dataclass
from typing import NamedTuple

import numpy as np

from cdm.arrays import Ints
from cdm.status import PHASES
from cdm.times import NO_TIME
from worker.backtest.traces import TracedSamples

LEARNING, HELD, CONFIRMING = map(PHASES.index, ("learning", "held", "confirming"))
# A partition's span is from the median of this many first times to that of the last, to ignore wrong times.
_END_TIMES = 9
# A class has not stopped after a gap of fewer offsets, however regularly its samples came before.
_SHORTEST_STOP = 100

_CLASS = np.dtype(
    [
        ("coverage", "i8", 5),  # the fields of Coverage
        ("predicted", "i8"),
        ("wrong", "i8"),
        ("arrivals", [("last", "i8"), ("gaps", "i8"), ("total", "i8"), ("longest", "i8")]),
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
    """The offset of a class's last sample, and the gaps between the offsets of its samples."""

    last: int
    gaps: int
    total: int
    longest: int

    def ended_before(self, end: int) -> bool:
        """Whether the gap from the last sample to `end` is far longer than the mean and longest gaps.

        This finds a class that stopped in a history without times, where `ClassStatus.stopped` cannot.
        """
        usual = max(_SHORTEST_STOP, 3 * self.longest, 20 * self.total / max(self.gaps, 1))
        return self.gaps >= 20 and end - self.last > usual


class ClassTally(NamedTuple):
    coverage: Coverage
    predicted: int
    wrong: int
    arrivals: Arrivals


class PartitionTally:
    def __init__(self, errors_only: bool) -> None:
        self._errors_only = errors_only
        self._classes = np.zeros(0, _CLASS)
        self._first_times = self._last_times = np.zeros(0, np.int64)
        self.last_offset = 0

    @property
    def span(self) -> tuple[int, int] | None:
        """The first and the last event time, or None if no sample had one."""
        if not len(self._first_times):
            return None
        return int(np.median(self._first_times)), int(np.median(self._last_times))

    def of(self, index: int) -> ClassTally:
        coverage, predicted, wrong, arrivals = self._classes[index].item()
        return ClassTally(Coverage(*coverage.tolist()), predicted, wrong, Arrivals(*arrivals))

    def add(self, traced: TracedSamples) -> Ints:
        """Counts the samples, and returns each one's number within its class, from 0."""
        trace, errors = traced.trace, traced.errors
        if (lacking := int(trace.classes.max()) + 1 - len(self._classes)) > 0:
            self._classes = np.concatenate([self._classes, np.zeros(lacking, _CLASS)])
        classes = self._classes
        numbers = self._note_arrivals(trace.classes, trace.offsets)
        phases, tested = trace.phases, (trace.thresholds > 0) & ((errors >= 0) | (not self._errors_only))
        uses = np.select([phases == CONFIRMING, tested, phases == LEARNING, phases == HELD], [1, 0, 2, 3], 4)
        classes["coverage"] += np.bincount(5 * trace.classes + uses, minlength=5 * len(classes)).reshape(
            -1, 5
        )
        for name, counted in ("predicted", errors >= 0), ("wrong", errors == 1):
            classes[name] += np.bincount(trace.classes[counted], minlength=len(classes))
        times = trace.timestamps[trace.timestamps != NO_TIME]
        self._first_times = np.append(self._first_times, times[:_END_TIMES])[:_END_TIMES]
        self._last_times = np.append(self._last_times, times[-_END_TIMES:])[-_END_TIMES:]
        self.last_offset = max(self.last_offset, int(trace.offsets.max()))
        return numbers

    def _note_arrivals(self, indices: Ints, offsets: Ints) -> Ints:
        """Measures the gaps within each class, and returns each sample's number within its class."""
        order = np.argsort(indices.astype(np.min_scalar_type(indices.max())), kind="stable")
        present, firsts, sizes = np.unique(indices[order], return_index=True, return_counts=True)
        arrivals, seen = self._classes["arrivals"], self._classes["coverage"][present].sum(axis=1)
        grouped = offsets[order]
        gaps = np.diff(grouped, prepend=0)
        gaps[firsts] = np.where(seen > 0, grouped[firsts] - arrivals["last"][present], 0)
        arrivals["last"][present] = grouped[firsts + sizes - 1]
        arrivals["gaps"][present] += np.add.reduceat(gaps > 0, firsts)
        arrivals["total"][present] += np.add.reduceat(gaps, firsts)
        arrivals["longest"][present] = np.maximum(
            arrivals["longest"][present], np.maximum.reduceat(gaps, firsts)
        )
        numbers = np.empty_like(order)
        numbers[order] = np.arange(len(order)) + np.repeat(seen - firsts, sizes)
        return numbers
