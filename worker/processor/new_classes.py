"""Bounds the memory of *new classes*: those that have had hardly any samples.

If the label is an id by mistake, every record opens a class. Once such classes fill the bound, records that
would open another are refused, and the existing classes go on. Sizes are estimated from the stored state, so
the same records are refused after any restart or replay.
"""

from collections.abc import Iterable
from typing import Any

from cdm.engine.arena import LEARNING
from cdm.engine.class_monitors import ClassMonitors
from cdm.method import Method
from cdm.status import ClassStatus
from cdm.times import NO_TIME

FEW_SAMPLES = 8
"""A class is new until it has had this many samples, or has been given this many reference rows."""
MOST_WITH_WARNINGS = 100
"""If a partition has more new classes than this, they get a `brief_status`, as warnings are slow to find."""

# Room for 10,000 real classes of 33 features that all start at once.
_TOPIC_BYTES = 128 * 2**20
# A class's Python objects, its rows in the engine's tables, and the checkpointer's record of its keys.
_CLASS_BYTES = 3000
_NAME_BYTES = 64


def is_unfinished(counters: Any) -> bool:
    """Whether the class with these engine counters has never finished learning."""
    return bool(counters["epoch"] == 0 and counters["phase"] == LEARNING)


def is_new(counters: Any, rows: int) -> bool:
    """Whether the class with these engine counters and this many gathered rows is new."""
    return rows < FEW_SAMPLES and bool(counters["seen"] < FEW_SAMPLES) and is_unfinished(counters)


def brief_status(label: str, method: Method, width: int, counters: Any, rows: int) -> ClassStatus:
    """The status of a new class, without its warnings."""
    last_time = int(counters["last_time"])
    return ClassStatus(
        label=label,
        phase="learning",
        epoch=0,
        progress=0.0 if method.window else rows / method.reference_size,
        seen=int(counters["seen"]),
        samples=0,
        statistic=None,
        threshold=None,
        last_seen=None if last_time == NO_TIME else last_time,
        width=width,
        stride=int(counters["stride"]),
        method=method,
        dependence=0.0,
    )


class NewClasses:
    """Keeps the estimated size of each new class of one partition, and their total."""

    def __init__(self, classes: ClassMonitors, partition: int) -> None:
        # A topic that has partition p has at least p + 1 partitions to spread its classes over. So the limit
        # can shrink with p, and the sum over all of a worker's partitions grows only like a logarithm.
        self.limit = _TOPIC_BYTES // (partition + 1)
        self.total = 0
        self.sizes: dict[int, int] = {}
        """By slot."""
        self._classes = classes
        self._ballot_sizes: dict[int, int] = {}

    @property
    def is_full(self) -> bool:
        return self.total >= self.limit

    def measure(self, slot: int, ballot_bytes: int | None = None) -> None:
        """Updates the size of a class that was created, changed or forgotten."""
        self.total -= self.sizes.pop(slot, 0)
        earlier_ballot = self._ballot_sizes.pop(slot, 0)
        state = self._classes.classes.get(slot)
        if state is None or not is_new(state.counters, len(state.buffer) // (8 * state.width)):
            return
        self._ballot_sizes[slot] = ballot = earlier_ballot if ballot_bytes is None else ballot_bytes
        self.sizes[slot] = _CLASS_BYTES + _NAME_BYTES * len(state.names or ()) + len(state.buffer) + ballot
        self.total += self.sizes[slot]

    def measure_after_samples(self, slots: Iterable[int]) -> None:
        for slot in self.sizes.keys() & slots:
            self.measure(slot)

    def brief_statuses(self) -> dict[int, ClassStatus]:
        """By slot, the `brief_status` of each new class if there are many, and otherwise nothing."""
        states = [self._classes.classes[slot] for slot in self.sizes]
        return {
            s.slot: brief_status(s.label, s.method, s.width, s.counters, len(s.buffer) // (8 * s.width))
            for s in (states if len(states) > MOST_WITH_WARNINGS else ())
        }
