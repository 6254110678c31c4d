"""The memory that the compiled loop works on: every class's numbers in a few flat arrays.

Each class has a slot in `counters`, `windows` and `plans`, and stretches of `pool`. So classes of any
width and method share one call of the loop, and a class's state is a few byte strings.
"""

from collections import defaultdict
from collections.abc import Callable, Hashable, Sequence
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from cdm.engine.layout import PARTS

LEARNING, MONITORING, HELD, CONFIRMING = range(4)
NOWHERE = -1
PART_COUNT = len(PARTS)

_Key = TypeVar("_Key", bound=Hashable)

# Stored as it is, in checkpoints and saved monitors: a change here is a new version of both formats.
COUNTERS = np.dtype(
    [
        ("phase", "<i8"),
        ("epoch", "<i8"),
        ("seen", "<i8"),  # samples of the class, in all phases and epochs
        ("last_time", "<i8"),
        ("stride", "<i8"),
        ("skip", "<i8"),  # samples to pass over before the next is used
        ("margin", "<i8"),
        ("samples", "<i8"),  # t_m
        ("dependence", "<f8"),
        ("statistic", "<f8"),
        ("threshold", "<f8"),
        # For the tree, the fast scan and the slow one, the last sample at which it was at rest.
        ("calm_sample", "<i8", (3,)),
        ("calm_position", "<i8", (3,)),
    ]
)

# Stored as it is too, for the classes that confirm their alarms.
WINDOW = np.dtype(
    [
        ("dismissals", "<i8"),  # in all epochs
        ("alarm", "<i8"),  # the part whose alarm is being confirmed
        ("ripe", "<i8"),  # whether the errors' baseline spans a window
        ("count", "<i8"),  # samples since the phase began
        ("elapsed", "<i8"),  # milliseconds of event time since then
        ("level", "<i8"),  # one row in 2**level is kept
        # The class's clock, which outlasts its epochs.
        ("stamps", "<i8", (5,)),  # the times of its last records
        ("records", "<i8"),
        ("position", "<i8"),  # of the last one
        ("clock", "<i8"),
        ("highest", "<i8"),
        ("behind", "<i8"),  # records in a row that were over a window late
    ]
)

# What follows from the settings and the model. Never stored.
PLAN = np.dtype(
    [
        ("changed", "i8"),
        ("width", "i8"),
        ("bins", "i8"),
        ("reference_size", "i8"),
        ("lam", "f8"),
        ("salt", "i8"),
        ("confirms", "i8"),
        ("watches_features", "i8"),
        ("window_ms", "i8"),
        ("window_samples", "i8"),
        ("rows", "i8"),  # gathered for a reference or a candidate
        ("kept", "i8"),  # recent rows
        # Offsets into the pool. A part ends where the next begins.
        ("errors", "i8"),
        ("end", "i8"),  # of the recent rows, which follow the running parts
        ("model", "i8", (PART_COUNT + 1,)),
        ("running", "i8", (PART_COUNT + 1,)),
        ("constants", "i8", (PART_COUNT + 1,)),
        ("block", "i8", (PART_COUNT,)),  # offsets into the threshold tables
    ]
)


class Arena:
    def __init__(self) -> None:
        self.counters = np.zeros(8, COUNTERS)
        self.windows = np.zeros(8, WINDOW)
        self.plans = np.zeros(8, PLAN)
        self.pool = np.zeros(1024)
        self.unwritten = 0
        """Bytes of rows and models that are new since the last checkpoint."""
        self._shared: dict[Hashable, NDArray[np.int64]] = {}
        self.resized: set[int] = set()
        """Slots whose buffers have changed since `Footprint` last counted them."""
        self._slots = 0
        self._free_slots: list[int] = []
        self._used = 0
        self._free: defaultdict[int, list[int]] = defaultdict(list)

    def new_slot(self) -> int:
        if self._free_slots:
            return self._free_slots.pop()
        self._slots += 1
        self.counters = _with_room(self.counters, self._slots)
        self.windows = _with_room(self.windows, self._slots)
        self.plans = _with_room(self.plans, self._slots)
        self.plans[self._slots - 1]["errors"] = NOWHERE
        return self._slots - 1

    def release_slot(self, slot: int, reuse: bool) -> None:
        for records in (self.counters, self.windows, self.plans):
            records[slot] = 0
        self.plans[slot]["errors"] = NOWHERE
        if reuse:
            self._free_slots.append(slot)
        self.resized.add(slot)

    def store(self, values: NDArray[np.float64]) -> int:
        """Copies `values` into the pool and returns where they start."""
        if self._free[len(values)]:
            start = self._free[len(values)].pop()
        else:
            start, self._used = self._used, self._used + len(values)
            self.pool = _with_room(self.pool, self._used)
        self.pool[start : start + len(values)] = values
        return start

    def shared(self, key: _Key, make: Callable[[_Key], Sequence[NDArray[np.float64]]]) -> NDArray[np.int64]:
        """Where each of some vectors that many classes share starts, and where the last ends."""
        if key not in self._shared:
            vectors = make(key)
            self._shared[key] = self.store(np.concatenate(vectors)) + np.cumsum([0, *map(len, vectors)])
        return self._shared[key]

    def release(self, start: int, end: int) -> None:
        if end > start:
            self._free[end - start].append(start)


def _with_room(array: NDArray[Any], length: int) -> NDArray[Any]:
    if length <= len(array):
        return array
    grown = np.zeros(length + length // 16 + 8, array.dtype)
    grown[: len(array)] = array
    return grown
