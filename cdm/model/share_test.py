"""The compiled test of whether the classes' shares have changed. `class_shares` keeps its state.

The labels are counted in blocks. A block is one window or, without a window, a few dozen samples. For each
class and direction, a *run* is the stretch of recent blocks over which the class's odds have differed from
those of its reference by `share_change`, as a CUSUM with that boundary finds it. A run raises an alert when
its counts differ from the reference's beyond chance and, under a window, its last two windows have each
differed. Pooling the run lets a rare class gather evidence over as many windows as it needs.

"Beyond chance" is a union bound over the classes, the directions and the lengths of a run, so that
independent labels raise no more than one alert in `arl0` samples.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cdm.arrays import Ints
from cdm.engine.window import tick
from cdm.kernels.compiled import hot_kernel
from cdm.samples import ABSENT

UNTRACKED = -2
"""The slot of a sample whose class has no room in the table. It counts towards the total alone."""

UP, DOWN, NEW, STOPPED = range(4)
NO_ALERT = -1
SMALLEST_BLOCK = 32
# The labels and the predictions each have a test for changed odds and one for new classes.
_TESTS = 4
# However long a block is beside arl0, chance alone may pass the test at its end only so often.
_MOST_CHANCE = 0.01
# A run or a new class is given up once it is this many times as long as what it is compared with.
_LONGEST = 4
# A class has stopped if it has missed this many samples in a row, which chance does once in a thousand times.
_MISSED = 7
_FEWEST_RECENT = 5000

# These are stored as they are: a change here is a new version of the model monitor's state.
PLACE = np.dtype([("number", "<i8"), ("position", "<i8"), ("time", "<i8")])
"""A sample: its number among those counted, its position, and its time."""
COUNT = np.dtype([("own", "<i8"), ("all", "<i8")])
"""A class's samples, and those of all classes, in some stretch."""
RUN = np.dtype(
    [("count", COUNT), ("reference", COUNT), ("blocks", "<i8"), ("streak", "<i8"), ("start", PLACE)]
)
CLASS = np.dtype(
    [
        ("samples", "<i8"),
        ("block", "<i8"),  # its samples in the open block
        ("epoch", "<i8"),  # and in the closed blocks since the last alert
        ("recent", "<f8"),
        ("reference", COUNT),
        ("runs", RUN, (2,)),  # UP and DOWN
        ("last", PLACE),
        # For the test of a new class: since when it could have come, and its samples since then.
        ("awaited_from", "<i8"),
        ("arrivals", "<i8"),  # -1 once it is no longer new
        ("first", PLACE),
    ]
)
TOTALS = np.dtype(
    [
        ("samples", "<i8"),
        ("classes", "<i8"),
        ("block", "<i8"),
        ("epoch", "<i8"),
        ("recent", "<f8"),
        ("blocks", "<i8"),
        ("alerts", "<i8"),
        ("untracked", "<i8"),
        ("block_start", PLACE),
    ]
)
RULE = np.dtype([("factor", "f8"), ("arl0", "f8"), ("window_ms", "i8"), ("window_samples", "i8")])
"""`factor` is 0 if the shares are only counted."""
FINDING = np.dtype(
    [
        ("what", "i8"),
        ("slot", "i8"),
        ("statistic", "f8"),
        ("threshold", "f8"),
        ("before", "f8"),
        ("after", "f8"),
        ("start", PLACE),
    ]
)


@hot_kernel
def count_labels(
    first: int,
    slots: Ints,
    positions: Ints,
    times: Ints,
    classes: NDArray[Any],
    totals: Any,
    clock: Any,
    rule: Any,
    finding: Any,
) -> int:
    """Counts samples from `first` until one raises an alert, which it writes to `finding`, or they end.

    Returns the index of the next sample.
    """
    finding.what = NO_ALERT
    for i in range(first, len(slots)):
        if slots[i] == ABSENT:
            continue
        if totals.block == 0:
            _mark(totals.block_start, totals.samples, positions[i], times[i])
        if rule.window_ms:
            tick(clock, rule.window_ms, times[i], positions[i], True)
        totals.samples += 1
        totals.block += 1
        if slots[i] == UNTRACKED:
            totals.untracked = totals.samples
        else:
            totals.classes = max(totals.classes, slots[i] + 1)
            own = classes[slots[i]]
            own.samples += 1
            own.block += 1
            _mark(own.last, totals.samples - 1, positions[i], times[i])
            if own.arrivals >= 0 and _is_new(own, totals, rule, finding):
                finding.slot = slots[i]
                forget_reference(classes, totals, clock)
                return i + 1
        # A block has at least a sample for each class, so closing it costs little for each sample.
        is_full = totals.block >= max(SMALLEST_BLOCK, totals.classes, rule.window_samples)
        if is_full and clock.elapsed >= rule.window_ms:
            _close_block(classes[: totals.classes], totals, rule, finding)
            clock.elapsed = 0
            if finding.what != NO_ALERT:
                return i + 1
    return len(slots)


@hot_kernel
def forget_reference(classes: NDArray[Any], totals: Any, clock: Any) -> None:
    """Starts a new reference with the next sample."""
    _fade_into_recent(classes[: totals.classes], totals)
    _clear_epoch(classes[: totals.classes], totals)
    for slot in range(totals.classes):
        classes[slot].block = 0
    totals.block = clock.elapsed = 0


@hot_kernel
def _is_new(own: Any, totals: Any, rule: Any, finding: Any) -> bool:
    """Whether a class's samples, of which this is the latest, all came too late for chance.

    If the labels are independent, each of its other samples was as likely to come anywhere else.
    """
    if own.arrivals == 0:
        _mark(own.first, own.last.number, own.last.position, own.last.time)
    own.arrivals += 1
    present, waited = own.last.number - own.first.number, own.first.number - own.awaited_from
    # A class that comes within the first window may be one that comes every week.
    if rule.factor == 0 or totals.blocks == 0 or present >= _LONGEST * waited:
        own.arrivals = -1
    if own.arrivals < 2:
        return False
    evidence, threshold = (own.arrivals - 1) * math.log1p(waited / present), math.log(_TESTS * rule.arl0)
    if evidence < threshold:
        return False
    _report(finding, NEW, evidence, threshold, 0.0, own.arrivals / (present + 1), own.first)
    own.arrivals = -1
    return True


@hot_kernel
def _close_block(classes: NDArray[Any], totals: Any, rule: Any, finding: Any) -> None:
    if rule.factor and totals.epoch:
        for slot in range(len(classes)):
            for direction in (UP, DOWN):
                if _extend_run(classes[slot], direction, totals, rule):
                    _judge_run(classes[slot], slot, direction, totals, rule, finding)
    _fade_into_recent(classes, totals)
    if finding.what == UP and classes[finding.slot].arrivals > 0:  # this test found a new class first
        finding.what, classes[finding.slot].arrivals = NEW, -1
    elif finding.what == STOPPED:  # if it comes back, it is a new class
        classes[finding.slot].arrivals = 0
        classes[finding.slot].awaited_from = classes[finding.slot].last.number + 1
    if finding.what != NO_ALERT:
        _clear_epoch(classes, totals)
    # The window that confirmed a change starts the next reference. A short block would be mostly chance.
    is_kept = finding.what == NO_ALERT or _has_window(rule)
    totals.epoch += totals.block * is_kept
    # The reference grows until chance moves its odds by only a small part of the factor.
    enough = 200 / math.log(rule.factor) ** 2 if rule.factor else math.inf
    for slot in range(len(classes)):
        own = classes[slot]
        own.epoch += own.block * is_kept
        own.block = 0
        if min(own.reference.own, own.reference.all - own.reference.own) < enough:
            own.reference.own, own.reference.all = own.epoch, totals.epoch
    totals.block = 0
    totals.blocks += 1


@hot_kernel
def _extend_run(own: Any, direction: int, totals: Any, rule: Any) -> bool:
    """Adds the closed block to a class's run in one direction, or ends the run. Returns whether it lasts."""
    run = own.runs[direction]
    if run.blocks == 0:
        # A class that came since the last block has no reference yet, and had no sample in it.
        run.reference.own, run.reference.all = own.reference.own, own.reference.all or totals.epoch
    boundary, sign = _moved_share(run.reference, direction, rule.factor), 1 if direction == UP else -1
    run.streak = run.streak + 1 if sign * (own.block - boundary * totals.block) >= 0 else 0
    if run.blocks == 0 or (run.streak == 1 and _has_window(rule)):
        _mark(run.start, totals.block_start.number, totals.block_start.position, totals.block_start.time)
    run.blocks += 1
    run.count.own += own.block
    run.count.all += totals.block
    # A reference that chance has put off would keep a run going for ever. It has grown meanwhile.
    is_stale = run.count.all > _LONGEST * run.reference.all and own.reference.all > run.reference.all
    if is_stale or sign * (run.count.own - boundary * run.count.all) < 0:
        _clear_run(run)
    return bool(run.blocks)


@hot_kernel
def _judge_run(own: Any, slot: int, direction: int, totals: Any, rule: Any, finding: Any) -> None:
    """Reports a run that is beyond chance, unless another class's share has changed by a larger factor."""
    run = own.runs[direction]
    before = run.reference.own / run.reference.all
    after = own.block / totals.block if _has_window(rule) else run.count.own / run.count.all
    missed = (totals.samples - 1 - own.last.number) * before
    has_stopped = direction == DOWN and own.block == 0 and missed >= _MISSED
    if _has_window(rule) and run.streak < 2 and not has_stopped:
        return
    chance = min(totals.block / rule.arl0, _MOST_CHANCE) / _TESTS
    threshold = math.log(2 * totals.classes * run.blocks * (run.blocks + 1) / chance)
    evidence = _log_likelihood_ratio(run.reference, run.count)
    # After a small but sure change, a short run can reach the factor by chance. So the run must also be well
    # beyond a change of half the size.
    halfway, count = _moved_share(run.reference, direction, math.sqrt(rule.factor)), run.count
    fit_halfway = count.own * math.log(halfway) + (count.all - count.own) * math.log1p(-halfway)
    if evidence < threshold or _fit(count.own, count.all) - fit_halfway < threshold / 2:
        return
    after = 0.0 if has_stopped else after
    if finding.what != NO_ALERT and _nearness(before, after) >= _nearness(finding.before, finding.after):
        return
    what, start = (STOPPED, own.last) if has_stopped else (direction, run.start)
    _report(finding, what, evidence, threshold, before, after, start)
    finding.slot = slot


@hot_kernel
def _moved_share(reference: Any, direction: int, factor: float) -> float:
    """The share whose odds differ from the reference's by `factor`. Half a sample keeps it from 0 and 1."""
    odds: float = (reference.own + 0.5) / (reference.all - reference.own + 0.5)
    odds = odds * factor if direction == UP else odds / factor
    return odds / (1 + odds)


@hot_kernel
def _log_likelihood_ratio(one: Any, other: Any) -> float:
    """Of two shares against one common share. Chance exceeds a value h less often than exp(−h)."""
    return (
        _fit(one.own, one.all) + _fit(other.own, other.all) - _fit(one.own + other.own, one.all + other.all)
    )


@hot_kernel
def _fit(own: int, total: int) -> float:
    """The binomial log likelihood of a count, at its own share."""
    rest = total - own
    return own * math.log(own / total) + rest * math.log(rest / total) if own and rest else 0.0


@hot_kernel
def _nearness(before: float, after: float) -> float:
    return min(before, after) / max(before, after)


@hot_kernel
def _has_window(rule: Any) -> bool:
    return bool(rule.window_ms or rule.window_samples)


@hot_kernel
def _fade_into_recent(classes: NDArray[Any], totals: Any) -> None:
    """Adds the open block to the recent counts, which only the status shows, and lets older ones fade."""
    kept = min(1.0, max(_FEWEST_RECENT - totals.block, 0) / max(totals.recent, 1.0))
    totals.recent = totals.recent * kept + totals.block
    for slot in range(len(classes)):
        classes[slot].recent = classes[slot].recent * kept + classes[slot].block


@hot_kernel
def _clear_epoch(classes: NDArray[Any], totals: Any) -> None:
    totals.epoch = 0
    for slot in range(len(classes)):
        own = classes[slot]
        own.epoch = own.reference.own = own.reference.all = 0
        _clear_run(own.runs[UP])
        _clear_run(own.runs[DOWN])


@hot_kernel
def _clear_run(run: Any) -> None:
    run.blocks = run.streak = run.count.own = run.count.all = 0


@hot_kernel
def _mark(place: Any, number: int, position: int, time: int) -> None:
    place.number, place.position, place.time = number, position, time


@hot_kernel
def _report(
    finding: Any, what: int, evidence: float, threshold: float, before: float, after: float, start: Any
) -> None:
    finding.what, finding.statistic, finding.threshold = what, evidence, threshold
    finding.before, finding.after = before, after
    _mark(finding.start, start.number, start.position, start.time)
