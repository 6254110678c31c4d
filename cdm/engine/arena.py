"""The memory that the compiled loop works on: every class's numbers in a few flat arrays.

Each class has a slot, which indexes four arrays of records, and some vectors in one `pool` of floats. So
classes of any width and method share one call of the loop, and a class's state is a few byte strings.
"""

from collections import defaultdict
from collections.abc import Callable, Hashable, Sequence
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from cdm.engine.layout import PARTS

LEARNING, MONITORING, HELD, CONFIRMING = range(4)
PART_COUNT = len(PARTS)

# A class's side vectors. Each is empty until it is needed, and does not depend on the reference's model.
# The numbers tag them in stored state, so add new ones at the end.
SIDE_VECTORS = range(6)
ERROR_COUNTS, ERROR_TIMES, SAMPLE_TIMES, STREAKS, BLOCK, NORMS = SIDE_VECTORS

_Key = TypeVar("_Key", bound=Hashable)

# COUNTERS, WINDOW and ACTIVITY are stored as they are: a change to one is a new version of the formats.
COUNTERS = np.dtype(
    [
        ("phase", "<i8"),
        ("epoch", "<i8"),
        ("seen", "<i8"),  # samples of the class, in all phases and epochs
        ("last_time", "<i8"),
        ("stride", "<i8"),
        ("skip", "<i8"),  # samples to pass over before the next is used
        ("margin", "<i8"),
        ("samples", "<i8"),  # t_m, the samples monitored in this epoch
        ("dependence", "<f8"),
        ("statistic", "<f8"),
        ("threshold", "<f8"),
        # For the tree, the fast scan and the slow scan, the last sample at which the statistic was calm.
        ("calm_sample", "<i8", (3,)),
        ("calm_position", "<i8", (3,)),
    ]
)

# Used only by the classes that confirm their alarms.
WINDOW = np.dtype(
    [
        ("dismissals", "<i8"),  # in all epochs
        ("alarm", "<i8"),  # the number of the part whose alarm is being confirmed
        ("has_baseline", "<i8"),  # whether the errors' baseline spans a window
        ("count", "<i8"),  # samples since the window opened
        ("elapsed", "<i8"),  # milliseconds of event time since then
        ("level", "<i8"),  # one row in 2**level is kept
        # The class's clock, which outlasts its epochs.
        ("stamps", "<i8", (5,)),  # the times of its last records
        ("records", "<i8"),
        ("position", "<i8"),  # of the last record
        ("clock", "<i8"),
        ("highest", "<i8"),
        ("behind", "<i8"),  # records in a row that were over a window late
    ]
)

# What dates alerts and words warnings. It decides no alert, so state that lacks it can still be opened.
ACTIVITY = np.dtype(
    [
        ("calm_time", "<i8", (3,)),  # beside calm_sample
        ("first_time", "<i8"),  # of the first sample that had one
        ("first_timed", "<i8"),  # `seen` at that sample, or 0
        ("streaks_from", "<i8"),  # `seen` when the features' streaks began to be counted
        ("stalled", "<i8"),  # samples since the clock last moved
        ("longest_stalled", "<i8"),
        ("predictions", "<i8"),
        ("unpredicted", "<i8"),  # samples since the last prediction
        ("longest_unpredicted", "<i8"),
    ]
)

# What follows from the settings and the model. Never stored.
PLAN = np.dtype(
    [
        ("changed", "i8"),  # since the last checkpoint
        ("version", "i8"),  # of the formats that can hold the settings
        ("width", "i8"),
        ("bins", "i8"),
        ("reference_size", "i8"),
        ("lam", "f8"),
        ("salt", "i8"),
        ("confirms", "i8"),
        ("watches_features", "i8"),
        ("window_ms", "i8"),
        ("window_samples", "i8"),
        ("rows", "i8"),  # gathered for a reference, or to confirm an alarm
        ("kept", "i8"),  # recent rows
        ("have_all_varied", "i8"),  # see `extend_streaks`; 0 is always safe
        # Offsets into the pool. A part ends where the next begins.
        ("model", "i8", (PART_COUNT + 1,)),
        ("running", "i8", (PART_COUNT + 1,)),
        ("constants", "i8", (PART_COUNT + 1,)),
        ("end", "i8"),  # of the recent rows, which follow the running vector
        ("side_start", "i8", (len(SIDE_VECTORS),)),
        ("side_stop", "i8", (len(SIDE_VECTORS),)),  # 0 for an empty vector
        ("block", "i8", (PART_COUNT,)),  # offsets into the threshold tables
    ]
)


class Arena:
    """Allocates slots and vectors. The arrays are replaced as they grow, so hold no view of them."""

    def __init__(self) -> None:
        self.counters, self.windows, self.activities, self.plans = (
            np.zeros(8, dtype) for dtype in (COUNTERS, WINDOW, ACTIVITY, PLAN)
        )
        self.pool = np.zeros(1024)
        self.unwritten = 0
        """Bytes of rows and models that are new since the last checkpoint."""
        self._shared: dict[Hashable, NDArray[np.int64]] = {}
        self._slots = 0
        self._free_slots: list[int] = []
        self._used = 0
        self._free: defaultdict[int, list[int]] = defaultdict(list)

    @property
    def records(self) -> tuple[NDArray[Any], ...]:
        """The arrays that a slot indexes."""
        return self.counters, self.windows, self.activities, self.plans

    def new_slot(self) -> int:
        if self._free_slots:
            return self._free_slots.pop()
        self._slots += 1
        self.counters, self.windows, self.activities, self.plans = (
            _with_room(records, self._slots) for records in self.records
        )
        return self._slots - 1

    def release_slot(self, slot: int, reuse: bool) -> None:
        """Frees a slot's vectors and clears its records. With `reuse`, a new class may take the slot."""
        plan = self.plans[slot]
        self.release(int(plan["model"][0]), int(plan["end"]))
        for start, stop in zip(plan["side_start"].tolist(), plan["side_stop"].tolist(), strict=True):
            self.release(start, stop)
        for records in self.records:
            records[slot] = 0
        if reuse:
            self._free_slots.append(slot)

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
        """Stores the vectors `make(key)` once for all classes. Returns their offsets and their end."""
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
