"""Decides whether an alarm is a drift, and builds the alert."""

import math
from typing import NamedTuple

import numpy as np

from cdm.arrays import Floats, Ints
from cdm.drift import Drift, FeatureChange
from cdm.engine import onset
from cdm.engine.arena import ERROR_TIMES, SAMPLE_TIMES
from cdm.engine.break_report import broken_tallies, first_onset
from cdm.engine.category_texts import CategoryTexts
from cdm.engine.changes import MOST_FEATURES
from cdm.engine.class_state import ClassState
from cdm.engine.class_status import alert_warnings
from cdm.engine.comparison import chance_shift, describe, shifts
from cdm.engine.explanation import explain
from cdm.engine.layout import ERRORS, PARTS, RANKS, TRAIL, TREE
from cdm.engine.onset import Moment, PastWindow
from cdm.parts import errors, trail
from cdm.parts.part import PartState
from cdm.parts.tree import find_bins
from cdm.summaries import with_drift_summary

# An error rate is quoted only from this many predictions. The one that raised the alarm is always quoted.
_FEWEST_BEFORE, _FEWEST_AFTER = 30, 10
# `ranks` finds a shift of s in about 5/s² samples, and hardly ever needs five times as many.
_USUAL_DELAY, _LONGEST_DELAY = 5, 25

_ErrorSplit = tuple[errors.ErrorCounts, errors.ErrorCounts]
_NO_ERRORS = errors.ErrorCounts(0, 0), errors.ErrorCounts(0, 0)


class Verdict(NamedTuple):
    """The result of a confirming window."""

    drift: Drift | None
    shift: float
    past_window: PastWindow | None = None
    """What to keep of a dismissed window."""
    first_row: int = 0
    """The first of the gathered rows that follows the change."""
    first_mark: np.void | None = None
    """The mark nearest to that row. None if all the rows follow the change."""


class _Onset(NamedTuple):
    samples: int
    moment: Moment


def unconfirmed_drift(state: ClassState, alarm: int, index: int, texts: CategoryTexts) -> Drift | None:
    """The alert for an alarm that needs no confirming. None if the errors alarmed and have not risen."""
    parts, rows = state.parts(), state.recent()
    start = _alarm_onset(state, parts, alarm, int(state.counters["seen"]))
    before, after = _errors_around(state, start.moment)
    if alarm == ERRORS and (after.rate or 0) <= (before.rate or 0):
        return None
    known = dict(texts.of_class(state, rows))
    features = explain(state, parts, alarm, start.samples, state.rows(rows), known) if TREE in parts else ()
    return _drift(state, index, alarm, start, features, None, (before, after))


def judge_window(state: ClassState, rows: Floats, chosen: Ints, index: int, texts: CategoryTexts) -> Verdict:
    """Compares the `chosen` N of a window's gathered `rows` with the reference.

    The alarm is confirmed if a feature shifted far enough, stayed broken throughout, or the errors rose.
    """
    method, parts, alarm = state.method, state.parts(), int(state.window["alarm"])
    reference = _with_tree_bin(parts, state.rows(state.reference), state.salt("ties"))
    sample = _with_tree_bin(parts, rows[chosen], state.salt(f"candidate/{state.counters['seen']}"))
    moved, chance = shifts(reference, sample), chance_shift(method.reference_size, state.width + 1)
    shift, broken = float(moved.max()), broken_tallies(state)
    has_shifted = method.alert_on == "any" and (
        bool(broken) or (shift >= method.min_shift and shift > chance)
    )
    has_risen = ERRORS in parts and errors.window_has_risen(state.errors, method.reference_size)
    if not has_shifted and not has_risen:
        marks = onset.renumbered(state.marks, chosen)
        is_kept = method.window is not None and method.alert_on == "any" and len(marks) > 0
        return Verdict(None, shift, PastWindow(onset.to_cells(reference, sample), marks) if is_kept else None)

    first, mark = 0, None
    if broken:
        start = _onset_at(state, first_onset(broken.values()))
    else:
        start = _onset_before_window(state, parts, alarm, float(moved[:-1].max()) if has_shifted else 0.0)
        if has_shifted and method.window is not None and len(state.marks):
            first, mark = _change_in_window(state, reference, sample, chosen, int(moved.argmax()))
    error_split = _NO_ERRORS
    if ERRORS in parts:
        error_split = _errors_around(state, start.moment)[0], errors.tally(state.errors, errors.WINDOW)
    if mark is not None:
        start = _onset_at(state, onset.moment_of(mark))

    by_shift = np.argsort(-moved[:-1], kind="stable")[:MOST_FEATURES].tolist()
    named = list(dict.fromkeys([*broken, *(j for j in by_shift if moved[j] > chance)]))[:MOST_FEATURES]
    known, since = dict(texts.of_class(state, b"")), sample[max(first, 0) :]
    features = tuple(
        describe(state.name(j), reference[:, j], since[:, j], known) for j in named or by_shift[:has_shifted]
    )
    if not has_shifted or (alarm == ERRORS and has_risen):
        alarm = ERRORS
    elif alarm == ERRORS:
        alarm = RANKS if RANKS in parts else TREE
    drift = _drift(state, index, alarm, start, features, round(shift, 4), error_split)
    return Verdict(drift, shift, None, int(chosen[first]), mark) if first > 0 else Verdict(drift, shift)


def _with_tree_bin(parts: dict[int, PartState], rows: Floats, salt: int) -> Floats:
    """The tree's bin counts as one more feature, for a change that no single feature shows."""
    return np.column_stack([rows, find_bins(parts[TREE].model, rows, salt)])


def _change_in_window(
    state: ClassState, reference: Floats, sample: Floats, chosen: Ints, column: int
) -> tuple[int, np.void | None]:
    """The row of `sample` at which `column` changed, negative in the window before, and the nearest mark.

    The mark is None if the rows give no better date than the alarm did.
    """
    old, new = (onset.to_cells(reference[:, [column]], rows[:, [column]])[0] for rows in (reference, sample))
    past, before = state.past_window, new[:0]
    if past is not None:
        first, last = past.marks["seen"][[0, -1]].tolist()
        # After a long calm, the window before says nothing of this change.
        if state.marks["seen"][0] - last <= last - first:
            before = past.cells[column]
    row = onset.change_point(old, before, new)
    if past is not None and row < 0:
        return row, onset.nearest_mark(past.marks, row + len(before))
    return row, onset.nearest_mark(state.marks, chosen[row]) if row else None


def _onset_at(state: ClassState, moment: Moment) -> _Onset:
    return _Onset(state.samples_since(moment), moment)


def _onset_before_window(state: ClassState, parts: dict[int, PartState], alarm: int, shift: float) -> _Onset:
    """When the change began, if it began before the window, in which one feature has moved by `shift`."""
    counters, count = state.counters, int(state.window["count"])
    alarm_seen = int(counters["seen"]) - count
    start = _alarm_onset(state, parts, alarm, alarm_seen)
    # A statistic that was rising by chance when the change came dates it too early.
    is_timed = state.method.window is not None and TRAIL in parts and alarm != ERRORS
    if is_timed and start.samples * shift**2 > _LONGEST_DELAY:
        start = _trail_onset(state, parts, round(_USUAL_DELAY / shift**2), alarm_seen)
    return _Onset(start.samples + math.ceil(count / counters["stride"]), start.moment)


def _alarm_onset(state: ClassState, parts: dict[int, PartState], alarm: int, alarm_seen: int) -> _Onset:
    """When the change began, by the statistic that alarmed at the class's sample number `alarm_seen`."""
    if alarm == ERRORS:
        samples, *moment = errors.onset(state.errors, state.side(ERROR_TIMES))
        return _Onset(samples, Moment(*moment))
    calm = PARTS[alarm].calm_index(parts[alarm])
    if calm is None:
        return _trail_onset(state, parts, PARTS[alarm].age(parts[alarm]), alarm_seen)
    counters = state.counters
    samples = int(counters["samples"] - counters["calm_sample"][calm]) + 1
    return _counted_back(
        state, alarm_seen, samples, counters["calm_position"][calm], state.activity["calm_time"][calm]
    )


def _trail_onset(state: ClassState, parts: dict[int, PartState], age: int, alarm_seen: int) -> _Onset:
    samples, at = trail.nearest(parts[TRAIL].running, int(state.counters["samples"]), age)
    return _counted_back(state, alarm_seen, samples, parts[TRAIL].running[at], state.side(SAMPLE_TIMES)[at])


def _counted_back(state: ClassState, alarm_seen: int, samples: int, position: float, time: float) -> _Onset:
    seen = alarm_seen - (samples - 1) * int(state.counters["stride"])
    return _Onset(samples, Moment(seen, int(position), int(time)))


def _errors_around(state: ClassState, moment: Moment) -> _ErrorSplit:
    if not len(state.errors):
        return _NO_ERRORS
    return errors.split_at(state.errors, state.side(ERROR_TIMES), moment.position, moment.seen)


def _drift(
    state: ClassState,
    index: int,
    alarm: int,
    start: _Onset,
    features: tuple[FeatureChange, ...],
    shift: float | None,
    error_split: _ErrorSplit,
) -> Drift:
    counters, (before, after) = state.counters, error_split
    alert = Drift(
        index=index,
        label=state.label,
        epoch=int(counters["epoch"]),
        # The errors can alarm while the class is still learning its features.
        samples=int(counters["samples"]) or int(errors.tally(state.errors, errors.WATCHED).predictions),
        statistic=float(counters["statistic"]),
        threshold=float(counters["threshold"]),
        features=features,
        detector=PARTS[alarm].name,
        since_samples=start.samples,
        since_position=start.moment.position,
        since_timestamp=start.moment.timestamp,
        warnings=alert_warnings(state),
        shift=shift,
        error_before=before.rate if before.predictions >= _FEWEST_BEFORE else None,
        error_after=after.rate if after.predictions >= _FEWEST_AFTER or alarm == ERRORS else None,
    )
    return with_drift_summary(alert)
