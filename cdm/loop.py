"""The monitoring loop of the paper's Algorithm 1, compiled, over a batch of mixed classes."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cdm.arena import FAST_SCAN, HELD, LEARNING, SLOW_SCAN, TREE
from cdm.compiled import Floats, Ints, hot_kernel
from cdm.explanation import update_means
from cdm.model import model_parts, running_parts
from cdm.qtewma import statistic, update_shares
from cdm.quanttree import find_bin
from cdm.scan import TERMS, update_scan

# Why the loop returned, beside TREE, FAST_SCAN and SLOW_SCAN for the part that raised an alarm.
NOTHING, REFERENCE_FULL = -1, -2
UNLABELLED = -1

TRACE = np.dtype([("phase", "i8"), ("statistic", "f8"), ("threshold", "f8")])


class Batch(NamedTuple):
    """Samples in order. All but `values` have one entry a sample."""

    slots: Ints
    """The class, or UNLABELLED."""
    starts: Ints
    """Where the sample's features start in `values`."""
    values: Floats
    positions: Ints
    """What to report as the start of a change: row numbers, or offsets."""
    times: Ints


@hot_kernel
def advance(
    first: int,
    slots: Ints,
    starts: Ints,
    values: Floats,
    positions: Ints,
    times: Ints,
    counters: NDArray[Any],
    plans: NDArray[Any],
    pool: Floats,
    ends: Ints,
    limits: Floats,
    learned: Ints,
    trace: NDArray[Any],
) -> tuple[int, int, int]:
    """Runs from sample `first` until a reference is full, an alarm is raised or the batch ends.

    Returns the next sample, that reason, and how many samples it listed in `learned` for their classes'
    references. Fitting and explaining are rare, so they are left to Python.
    """
    count = 0
    for i in range(first, len(slots)):
        if slots[i] == UNLABELLED:
            continue
        state, plan = counters[slots[i]], plans[slots[i]]
        plan.changed = 1
        state.seen += 1
        state.last_time = times[i]
        if len(trace):
            trace[i].phase = state.phase
        if state.phase == HELD:
            continue
        if state.skip:
            state.skip -= 1
            continue
        state.skip = state.stride - 1
        if state.phase == LEARNING:
            learned[count] = i
            count += 1
            plan.needed -= 1
            if plan.needed == 0:
                return i + 1, REFERENCE_FULL, count
            continue
        sample = values[starts[i] : starts[i] + plan.width]
        alarm = _monitor(state, plan, pool, ends, limits, sample, positions[i])
        if len(trace):
            trace[i].statistic = state.statistic
            trace[i].threshold = state.threshold
        if alarm != NOTHING:
            return i + 1, alarm, count
    return len(slots), NOTHING, count


@hot_kernel
def _monitor(
    state: Any, plan: Any, pool: Floats, ends: Ints, limits: Floats, x: Floats, position: int
) -> int:
    """One sample of a fitted class. Returns the part that fired, or NOTHING."""
    bins, row = plan.bins, plan.reference_size + state.samples
    cuts, profile, edges = model_parts(pool[plan.model : plan.running], bins, plan.width)
    z, means, ewmas = running_parts(pool[plan.running : plan.end], bins, plan.width)
    constants = pool[plan.constants : plan.constants + 4 * bins + TERMS]
    state.samples += 1

    update_means(means, profile, x, plan.lam)
    update_shares(z, find_bin(cuts, x, plan.salt, row), plan.lam)
    while state.samples > ends[plan.tree_block]:
        plan.tree_block += 1
    state.statistic = statistic(z, constants[:bins], constants[bins : 2 * bins])
    state.threshold = limits[plan.tree_block]
    _note_calm(state, TREE, state.statistic <= plan.tree_rest, position)
    alarm = TREE if state.statistic > state.threshold else NOTHING
    if len(edges) == 0:
        return alarm

    fast, slow = update_scan(
        ewmas, edges, constants[2 * bins : 4 * bins], constants[4 * bins :], x, plan.salt, row
    )
    while state.samples > ends[plan.scan_block]:
        plan.scan_block += 1
    largest, limit = max(fast, slow), limits[plan.scan_block]
    _note_calm(state, FAST_SCAN, fast <= plan.scan_rest, position)
    _note_calm(state, SLOW_SCAN, slow <= plan.scan_rest, position)
    # The class shows the part that fired or, failing that, the one nearer its threshold.
    if alarm == NOTHING and (largest > limit or largest * state.threshold > state.statistic * limit):
        state.statistic, state.threshold = largest, limit
        if largest > limit:
            return FAST_SCAN if fast >= slow else SLOW_SCAN
    return alarm


@hot_kernel
def _note_calm(state: Any, part: int, calm: bool, position: int) -> None:
    """A change is dated to the last sample at which the statistic that fired was still at rest."""
    if calm or state.samples == 1:
        state.calm_sample[part] = state.samples
        state.calm_position[part] = position
