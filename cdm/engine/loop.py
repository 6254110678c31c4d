"""The monitoring loop of the paper's Algorithm 1, compiled, over a batch of mixed classes."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cdm.arrays import Floats, Ints
from cdm.engine.arena import CONFIRMING, HELD, LEARNING, MONITORING, NOWHERE, PART_COUNT
from cdm.engine.layout import BLANKS, CATEGORIES, ERRORS, PROFILE, RANKS, SCAN, TRAIL, TREE
from cdm.engine.recent import remember
from cdm.engine.window import has_passed, is_kept, tick
from cdm.kernels.compiled import hot_kernel, shared
from cdm.kernels.span import span
from cdm.parts import blanks, categories, errors, profile, ranks, scan, trail, tree
from cdm.samples import NO_PREDICTION

# Why the loop returned, beside the number of a part that fired.
NOTHING, GATHERED, CROWDED, FIRST_PREDICTION = -1, -2, -3, -4
UNLABELLED = -1

TRACE = np.dtype([("phase", "i8"), ("statistic", "f8"), ("threshold", "f8"), ("shift", "f8")])
"""What a trace holds of each sample. `shift` is set only on a sample that concludes a window."""


class EngineBatch(NamedTuple):
    """Samples in order. All but `values` and `texts` have one entry a sample."""

    slots: Ints
    """The class, or UNLABELLED."""
    starts: Ints
    """Where the sample's features start in `values`."""
    values: Floats
    positions: Ints
    """What to report as the start of a change: row numbers, or offsets."""
    times: Ints
    """Event times in milliseconds, or NO_TIME."""
    errors: Ints | None = None
    """1 where the prediction was wrong, 0 where it was right, else NO_PREDICTION. None if none has one."""
    texts: Mapping[float, str] | None = None
    """The text behind the categories' codes in `values`, where it was seen."""
    own_times: NDArray[np.bool_] | None = None
    """True where a sample counts as a record of its own, although it may share its position with others.

    Elsewhere, a class's samples at one position are one record with one time, and move its clock once.
    """


@hot_kernel
def advance(
    first: int,
    slots: Ints,
    starts: Ints,
    values: Floats,
    positions: Ints,
    times: Ints,
    wrong: Ints,
    own_times: NDArray[np.bool_],
    all_counters: NDArray[Any],
    windows: NDArray[Any],
    plans: NDArray[Any],
    pool: Floats,
    ends: Ints,
    limits: Floats,
    keys: Floats,
    hits: Ints,
    gathered: Ints,
    trace: NDArray[Any],
) -> tuple[int, int, int]:
    """Runs from sample `first` until a class needs Python or the batch ends.

    Returns the next sample, the reason, and how many samples it listed in `gathered` for their classes'
    references and candidates. Fitting and explaining are rare, so they are left to Python. `wrong` may be
    empty. `keys` and `hits` are scratch.
    """
    count = 0
    for i in range(first, len(slots)):
        if slots[i] == UNLABELLED:
            continue
        counters, window, plan = all_counters[slots[i]], windows[slots[i]], plans[slots[i]]
        error = wrong[i] if len(wrong) else NO_PREDICTION
        if error != NO_PREDICTION and plan.errors == NOWHERE and counters.phase != HELD:
            return i, FIRST_PREDICTION, count
        plan.changed = 1
        counters.seen += 1
        counters.last_time = times[i]
        if plan.confirms:
            window.count += 1
            if plan.window_ms:
                tick(window, plan.window_ms, times[i], positions[i], len(own_times) > 0 and own_times[i])
        if len(trace):
            trace[i].phase = counters.phase
        if counters.phase == HELD:
            continue
        if counters.skip:
            counters.skip -= 1
            continue
        counters.skip = counters.stride - 1
        event, watched = NOTHING, counters.phase == MONITORING
        x = span(values, starts[i], starts[i] + plan.width)
        if watched:
            counters.samples += 1
            event = _watch_features(counters, plan, pool, ends, limits, x, positions[i], keys, hits)
        if error != NO_PREDICTION:
            event = _watch_errors(counters, window, plan, pool, limits, error, positions[i], event)
        if watched:
            if not plan.confirms:
                remember(pool, plan, counters, x)
            if len(trace):
                trace[i].statistic = counters.statistic
                trace[i].threshold = counters.threshold
        elif event == NOTHING:
            if not plan.confirms or is_kept(window, plan.salt, counters.seen):
                gathered[count] = i
                count += 1
                plan.rows += 1
            if plan.rows >= plan.reference_size and has_passed(window, plan, 1):
                event = GATHERED
            elif plan.rows == 2 * plan.reference_size:
                event = CROWDED
        if event != NOTHING:
            return i + 1, event, count
    return len(slots), NOTHING, count


@hot_kernel
def _watch_features(
    counters: Any,
    plan: Any,
    pool: Floats,
    ends: Ints,
    limits: Floats,
    x: Floats,
    position: int,
    keys: Floats,
    hits: Ints,
) -> int:
    """Every part's step for sample t_m of a class. Returns the first that fires, or NOTHING."""
    row = plan.reference_size + counters.samples - 1  # for breaking ties: the reference's rows come first
    model, running, constants = _vectors(pool, plan, PROFILE)
    profile.update_means(running, model, x, plan.lam)
    if not plan.watches_features:
        return NOTHING
    model, running, constants = _vectors(pool, plan, TREE)
    value = tree.step(model, running, constants, x, row, plan, counters, position)
    counters.statistic, counters.threshold = value, _threshold(counters, plan, ends, limits, TREE)
    alarm = TREE if value > counters.threshold else NOTHING
    if plan.running[SCAN] == plan.running[PART_COUNT]:  # the detector has no other part
        return alarm
    model, running, constants = _vectors(pool, plan, SCAN)
    if len(running):
        value = scan.step(model, running, constants, x, row, plan, counters, position, keys, hits)
        return _weigh(counters, value, _threshold(counters, plan, ends, limits, SCAN), SCAN, alarm)
    trail.mark(_vectors(pool, plan, TRAIL)[1], counters.samples - 1, position)
    model, running, constants = _vectors(pool, plan, RANKS)
    value = ranks.step(model, running, constants, x, row, plan.salt, keys, hits)
    alarm = _weigh(counters, value, limits[plan.block[RANKS]], RANKS, alarm)
    model, running, constants = _vectors(pool, plan, BLANKS)
    value = blanks.step(running, constants, x, row, plan.salt, keys)
    alarm = _weigh(counters, value, limits[plan.block[BLANKS]], BLANKS, alarm)
    model, running, constants = _vectors(pool, plan, CATEGORIES)
    value = categories.step(model, running, constants, x, row, plan.salt)
    return _weigh(counters, value, limits[plan.block[CATEGORIES]], CATEGORIES, alarm)


@hot_kernel
def _watch_errors(
    counters: Any, window: Any, plan: Any, pool: Floats, limits: Floats, error: int, position: int, alarm: int
) -> int:
    running = span(pool, plan.errors, plan.errors + errors.SIZE)
    if counters.phase == CONFIRMING:
        errors.count(running, errors.WINDOW, error)
        if has_passed(window, plan, 2) and 2 * plan.rows >= plan.reference_size:
            errors.count(running, errors.LATER_HALF, error)
        return alarm
    # A rise is confirmed against the baseline, which must therefore span a window.
    if plan.confirms and (counters.phase == LEARNING or not (window.ripe or has_passed(window, plan, 1))):
        errors.count(running, errors.BASELINE, error)
        return alarm
    constants = span(pool, plan.constants[ERRORS], plan.constants[ERRORS + 1])
    value = errors.step(running, constants, error, counters.seen, plan.salt, position)
    if counters.phase == LEARNING or not plan.watches_features:
        counters.statistic = counters.threshold = 0  # no other part has been weighed
    return _weigh(counters, value, limits[plan.block[ERRORS]], ERRORS, alarm)


@shared
def _vectors(pool: Floats, plan: Any, part: int) -> tuple[Floats, Floats, Floats]:
    """A part's model, running part and constants."""
    return (
        span(pool, plan.model[part], plan.model[part + 1]),
        span(pool, plan.running[part], plan.running[part + 1]),
        span(pool, plan.constants[part], plan.constants[part + 1]),
    )


@hot_kernel
def _threshold(counters: Any, plan: Any, ends: Ints, limits: Floats, part: int) -> float:
    while counters.samples > ends[plan.block[part]]:
        plan.block[part] += 1
    limit: float = limits[plan.block[part]]
    return limit


@hot_kernel
def _weigh(counters: Any, value: float, limit: float, part: int, alarm: int) -> int:
    """An earlier part's alarm stands. The class shows the part that fired, else the one nearest to it."""
    if alarm == NOTHING and (value > limit or value * counters.threshold >= counters.statistic * limit):
        counters.statistic, counters.threshold = value, limit
        if value > limit:
            return part
    return alarm
