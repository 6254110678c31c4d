"""The monitoring loop of the paper's Algorithm 1, compiled, over a batch of mixed classes."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cdm.arrays import Floats, Ints
from cdm.engine import break_blocks as blocks
from cdm.engine import streaks
from cdm.engine.arena import (
    BLOCK,
    CONFIRMING,
    ERROR_COUNTS,
    ERROR_TIMES,
    HELD,
    LEARNING,
    MONITORING,
    NORMS,
    PART_COUNT,
    SAMPLE_TIMES,
    STREAKS,
)
from cdm.engine.layout import BLANKS, CATEGORIES, ERRORS, PROFILE, RANKS, SCAN, TRAIL, TREE
from cdm.engine.onset import is_marked
from cdm.engine.recent import remember
from cdm.engine.window import FAR, has_passed, is_kept, tick
from cdm.kernels.compiled import hot_kernel, shared
from cdm.kernels.span import span
from cdm.parts import blanks, categories, errors, profile, ranks, scan, trail, tree
from cdm.samples import NO_PREDICTION
from cdm.times import NO_TIME

# The events on which the loop returns to Python. An alarm is an event too: the number of its part.
NOTHING, WINDOW_ENDED, BUFFER_FULL, BREAKS_CHANGED, NEEDS_ERRORS, NEEDS_STREAKS = range(-1, -7, -1)
BEFORE_SAMPLE = (NEEDS_ERRORS, NEEDS_STREAKS)
"""The events that come before their sample has been counted. All others come after it."""
UNLABELLED = -1

GATHERED = np.dtype([(name, "i8") for name in ("index", "row", "elapsed", "seen", "is_marked")])
"""A sample for its class's buffer: its index in the batch, and what its mark would need."""

TRACE = np.dtype([("phase", "i8"), ("statistic", "f8"), ("threshold", "f8"), ("shift", "f8")])
"""What a trace holds of each sample. `shift` is set only on a sample that concludes a window."""


class EngineBatch(NamedTuple):
    """Samples in order. All but `values` and `texts` have one entry a sample."""

    slots: Ints
    """The slot of the sample's class, or UNLABELLED."""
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
    activities: NDArray[Any],
    plans: NDArray[Any],
    pool: Floats,
    ends: Ints,
    limits: Floats,
    keys: Floats,
    hits: Ints,
    gathered: NDArray[Any],
    trace: NDArray[Any],
) -> tuple[int, int, int]:
    """Runs from sample `first` until a class needs Python or the batch ends.

    Returns the next sample, the event, and the number of samples that it listed in `gathered` for their
    classes' buffers. Fitting and explaining are rare, so they are left to Python. `wrong`, `own_times` and
    `trace` may be empty. `keys` and `hits` are scratch.
    """
    count = 0
    for i in range(first, len(slots)):
        slot = slots[i]
        if slot == UNLABELLED:
            continue
        counters, window, activity, plan = all_counters[slot], windows[slot], activities[slot], plans[slot]
        error = wrong[i] if len(wrong) else NO_PREDICTION
        if counters.phase != HELD:
            if error != NO_PREDICTION and not plan.side_stop[ERROR_COUNTS]:
                return i, NEEDS_ERRORS, count
            if counters.seen >= streaks.STEP and not plan.side_stop[STREAKS]:
                return i, NEEDS_STREAKS, count
        is_own_time = len(own_times) > 0 and own_times[i]
        _count_sample(counters, window, activity, plan, times[i], positions[i], is_own_time, error)
        if len(trace):
            trace[i].phase = counters.phase
        if counters.phase == HELD:
            continue
        x = span(values, starts[i], starts[i] + plan.width)
        if plan.side_stop[STREAKS]:
            vector = span(pool, *_side(plan, STREAKS))
            plan.have_all_varied = streaks.extend_streaks(vector, x, counters.seen, plan.have_all_varied != 0)
        if counters.skip:
            counters.skip -= 1
            continue
        counters.skip = counters.stride - 1
        moment = (counters.seen, positions[i], min(max(times[i], -FAR), FAR))
        event, watched = NOTHING, counters.phase == MONITORING
        if watched:
            counters.samples += 1
            event = _watch_features(counters, plan, pool, ends, limits, x, moment, keys, hits)
            for k in range(len(activity.calm_time)):
                is_calm = counters.calm_sample[k] == counters.samples
                activity.calm_time[k] += is_calm * (moment[2] - activity.calm_time[k])
        if error != NO_PREDICTION:
            event = _watch_errors(counters, window, plan, pool, limits, error, moment, is_own_time, event)
        if watched:
            if not plan.confirms:
                remember(pool, plan, counters, x)
            if len(trace):
                trace[i].statistic = counters.statistic
                trace[i].threshold = counters.threshold
        elif event == NOTHING:
            if not plan.confirms or is_kept(window, plan.salt, counters.seen):
                entry = gathered[count]
                entry.index, entry.row, entry.elapsed, entry.seen = (
                    i,
                    plan.rows,
                    window.elapsed,
                    counters.seen,
                )
                entry.is_marked = counters.phase == CONFIRMING and is_marked(plan.rows, plan.reference_size)
                count += 1
                plan.rows += 1
            if _has_window_ended(window, plan, pool):
                event = WINDOW_ENDED
            elif plan.rows == 2 * plan.reference_size:
                event = BUFFER_FULL
        if plan.side_stop[BLOCK]:
            event = _watch_breaks(counters, window, plan, pool, x, moment, event)
        if event != NOTHING:
            return i + 1, event, count
    return len(slots), NOTHING, count


@hot_kernel
def _count_sample(
    counters: Any,
    window: Any,
    activity: Any,
    plan: Any,
    time: int,
    position: int,
    is_own_time: bool,
    error: int,
) -> None:
    """Updates the counts and the clock that every sample moves, in every phase."""
    plan.changed = 1
    counters.seen += 1
    counters.last_time = time
    if not activity.first_timed and time != NO_TIME:
        activity.first_timed, activity.first_time = counters.seen, time
    if error != NO_PREDICTION:
        activity.longest_unpredicted = max(activity.longest_unpredicted, activity.unpredicted)
        activity.predictions, activity.unpredicted = activity.predictions + 1, 0
    elif activity.predictions:
        activity.unpredicted += 1
    if plan.confirms:
        window.count += 1
    if plan.window_ms:
        clock = window.clock
        tick(window, plan.window_ms, time, position, is_own_time)
        activity.stalled += 1
        if window.clock != clock:
            activity.longest_stalled, activity.stalled = max(activity.longest_stalled, activity.stalled), 0


@hot_kernel
def _has_window_ended(window: Any, plan: Any, pool: Floats) -> bool:
    """A window waits for a broken feature that may be recovering, so that a late repair is no drift."""
    if plan.rows < plan.reference_size or not has_passed(window, plan, 1):
        return False
    return not (plan.side_stop[BLOCK] and blocks.is_recovering(span(pool, *_side(plan, BLOCK))))


@hot_kernel
def _watch_features(
    counters: Any,
    plan: Any,
    pool: Floats,
    ends: Ints,
    limits: Floats,
    x: Floats,
    moment: tuple[int, int, int],
    keys: Floats,
    hits: Ints,
) -> int:
    """Runs every part's step for sample t_m of a class. Returns the first part that alarms, or NOTHING."""
    _, position, time = moment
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
    trail.mark(span(pool, *_side(plan, SAMPLE_TIMES)), counters.samples - 1, time)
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
    counters: Any,
    window: Any,
    plan: Any,
    pool: Floats,
    limits: Floats,
    error: int,
    moment: tuple[int, int, int],
    is_own_time: bool,
    alarm: int,
) -> int:
    """Counts a prediction. Returns `alarm`, or ERRORS if only the errors part alarms."""
    running = span(pool, *_side(plan, ERROR_COUNTS))
    if counters.phase == CONFIRMING:
        errors.count(running, errors.WINDOW, error)
        if has_passed(window, plan, 2) and 2 * plan.rows >= plan.reference_size:
            errors.count(running, errors.LATER_HALF, error)
        return alarm
    # A rise is confirmed against the baseline, which must therefore span a window.
    if plan.confirms and (
        counters.phase == LEARNING or not (window.has_baseline or has_passed(window, plan, 1))
    ):
        errors.count(running, errors.BASELINE, error)
        return alarm
    seen, position, time = moment
    errors.mark_time(
        running, span(pool, *_side(plan, ERROR_TIMES)), time, seen if is_own_time else trail.UNKNOWN
    )
    constants = span(pool, plan.constants[ERRORS], plan.constants[ERRORS + 1])
    value = errors.step(running, constants, error, seen, plan.salt, position)
    if counters.phase == LEARNING or not plan.watches_features:
        counters.statistic = counters.threshold = 0  # no other part has set them for this sample
    return _weigh(counters, value, limits[plan.block[ERRORS]], ERRORS, alarm)


@hot_kernel
def _watch_breaks(
    counters: Any, window: Any, plan: Any, pool: Floats, x: Floats, moment: tuple[int, int, int], event: int
) -> int:
    """Adds a sample to its block. A block is closed only on a sample that has no other `event`."""
    block, norms = span(pool, *_side(plan, BLOCK)), span(pool, *_side(plan, NORMS))
    blocks.count_sample(block, norms, x, moment, window.clock)
    if event != NOTHING or not blocks.is_block_complete(block, plan, window.clock, counters.stride):
        return event
    # A break needs an alarm before it, which keeps the false-alarm bound. With alert_on=errors none comes.
    may_report = counters.phase != MONITORING or not plan.watches_features
    return BREAKS_CHANGED if blocks.close_block(block, norms, plan, counters.stride, may_report) else NOTHING


@hot_kernel
def _side(plan: Any, which: int) -> tuple[int, int]:
    """Where a side vector starts and stops in the pool."""
    return plan.side_start[which], plan.side_stop[which]


@shared
def _vectors(pool: Floats, plan: Any, part: int) -> tuple[Floats, Floats, Floats]:
    """A part's model, running vector and constants."""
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
    """Returns an earlier part's `alarm`, or else this part's. Keeps the statistic nearest its limit."""
    if alarm == NOTHING and (value > limit or value * counters.threshold >= counters.statistic * limit):
        counters.statistic, counters.threshold = value, limit
        if value > limit:
            return part
    return alarm
