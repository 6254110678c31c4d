"""A fixed-size history of one number: the last 16 steps, the last 16 of every fourth step, and so on.

A chart knows how many samples ago its change began. A trail turns that into a position, exactly for a
recent change and to within an eighth of its age for an old one.
"""

import numpy as np

from cdm.arrays import Floats, Ints
from cdm.kernels.compiled import hot_kernel
from cdm.method import Method
from cdm.parts.part import Part, PartState
from cdm.times import NO_TIME

_MARKS, _LEVELS = 16, 7
UNKNOWN = NO_TIME
SIZE = _MARKS * _LEVELS


def empty(count: int = 1) -> Floats:
    """`count` trails, end to end, that hold nothing yet."""
    return np.full(count * SIZE, float(UNKNOWN))


@hot_kernel
def mark(trail: Floats, step: int, value: float) -> None:
    """Records `value` for step number `step`, counted from 0."""
    for level in range(_LEVELS):
        trail[np.uint64(_MARKS * level + (step & (_MARKS - 1)))] = value
        if step & 3:
            return
        step >>= 2


def marked(steps: int) -> tuple[Ints, Ints]:
    """The steps that a trail still holds after `steps` steps, in order, and their indices in the trail."""
    places = {
        count << 2 * level: _MARKS * level + count % _MARKS
        for level in range(_LEVELS)
        for last in [(steps - 1) >> 2 * level]
        for count in range(max(last - _MARKS + 1, 0), last + 1)
    }
    return np.array(sorted(places), np.int64), np.array([places[step] for step in sorted(places)], np.int64)


def nearest(trail: Floats, steps: int, age: int) -> tuple[int, int]:
    """Finds the recorded step whose age is nearest to `age`. Returns its age and its index in the trail."""
    known, places = marked(steps)
    k = np.where(trail[places] == UNKNOWN, np.inf, np.abs(steps - known - age)).argmin()
    return steps - int(known[k]), int(places[k])


class Trail(Part):
    """The positions of the monitored samples."""

    def running_size(self, method: Method, width: int, model: Floats) -> int:
        return SIZE

    def calm_down(self, state: PartState) -> None:
        """Clears the trail, so that the next change cannot be dated before a dismissed window."""
        state.running[:] = UNKNOWN

    def is_running(self, state: PartState) -> bool:
        return is_trail(state.running)


def is_trail(trail: Floats) -> bool:
    return bool(((trail >= UNKNOWN) & (trail < 2**63)).all())
