"""Decides whether a class that fired has drifted, and writes the drift down."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from cdm.arrays import Floats
from cdm.class_warnings import ALERT_WARNINGS
from cdm.drift import Drift, FeatureChange
from cdm.engine.class_state import ClassState
from cdm.engine.class_status import reference_warnings
from cdm.engine.comparison import chance_shift, describe, shifts
from cdm.engine.explanation import MOST_FEATURES, explain
from cdm.engine.layout import ERRORS, PARTS, RANKS, TRAIL, TREE
from cdm.parts import errors, trail
from cdm.parts.part import PartState
from cdm.parts.tree import find_bins


class _Onset(NamedTuple):
    samples: int
    position: int


def plain_drift(state: ClassState, alarm: int, index: int, known: Mapping[float, str]) -> Drift | None:
    """None if the errors' charts rose on chance alone, with no more errors than before."""
    parts, rows = state.parts(), state.recent()
    onset = _onset(state, parts, alarm)
    before, after = errors.split_at(state.errors, onset.position) if ERRORS in parts else (None, None)
    if alarm == ERRORS and before and after and (after.rate or 0) <= (before.rate or 0):
        return None
    texts = dict(state.texts(known, rows))
    features = explain(state, parts, alarm, onset.samples, state.rows(rows), texts) if TREE in parts else ()
    return _drift(state, index, PARTS[alarm].name, onset, features, None, before, after)


def confirmed_drift(
    state: ClassState, candidate: Floats, index: int, known: Mapping[float, str]
) -> tuple[Drift | None, float]:
    """None if the candidate's rows are too like the reference's, and its errors no higher."""
    method, parts, alarm = state.method, state.parts(), int(state.window["alarm"])
    reference, onset = state.rows(state.reference), _onset(state, parts, alarm)
    # The tree's bin counts as one more feature, for a change that no single one shows.
    bins = [find_bins(parts[TREE].model, rows, salt) for rows, salt in _salted(state, reference, candidate)]
    moved = shifts(np.column_stack([reference, bins[0]]), np.column_stack([candidate, bins[1]]))
    chance = chance_shift(method.reference_size, len(moved))
    has_shifted = method.alert_on == "any" and moved.max() >= method.min_shift and moved.max() > chance

    before = after = None
    has_risen = False
    if ERRORS in parts:
        before, after = (
            errors.split_at(state.errors, onset.position)[0],
            errors.tally(state.errors, errors.WINDOW),
        )
        # The samples that raised the suspicion count towards the baseline: they were picked for being bad.
        baseline, late = (errors.tally(state.errors, pair) for pair in (errors.BASELINE, errors.LATER_HALF))
        has_risen = all(errors.has_risen(baseline, since, method.reference_size) for since in (after, late))
    if not has_shifted and not has_risen:
        return None, float(moved.max())

    named = [j for j in np.argsort(-moved[:-1], kind="stable")[:MOST_FEATURES].tolist() if moved[j] > chance]
    named = named or [int(moved[:-1].argmax())] * bool(has_shifted)
    texts = dict(state.texts(known, b""))
    features = tuple(describe(state.name(j), reference[:, j], candidate[:, j], texts) for j in named)
    if not has_shifted or (alarm == ERRORS and has_risen):
        alarm = ERRORS
    elif alarm == ERRORS:
        alarm = RANKS if RANKS in parts else TREE
    onset = _Onset(
        onset.samples + math.ceil(state.window["count"] / state.counters["stride"]), onset.position
    )
    return _drift(
        state, index, PARTS[alarm].name, onset, features, round(float(moved.max()), 4), before, after
    ), float(moved.max())


def _salted(state: ClassState, reference: Floats, candidate: Floats) -> list[tuple[Floats, int]]:
    return [(reference, state.salt("ties")), (candidate, state.salt(f"candidate/{state.counters['seen']}"))]


def _onset(state: ClassState, parts: dict[int, PartState], alarm: int) -> _Onset:
    samples, position = PARTS[alarm].onset(parts[alarm], state.counters)
    if position is None:
        samples, place = trail.nearest(parts[TRAIL].running, int(state.counters["samples"]), samples)
        position = int(parts[TRAIL].running[place])
    return _Onset(samples, position)


def _drift(
    state: ClassState,
    index: int,
    detector: str,
    onset: _Onset,
    features: tuple[FeatureChange, ...],
    shift: float | None,
    before: errors.ErrorCounts | None,
    after: errors.ErrorCounts | None,
) -> Drift:
    counters = state.counters
    return Drift(
        index=index,
        label=state.label,
        epoch=int(counters["epoch"]),
        # The errors can fire while the class is still learning its features.
        samples=int(counters["samples"]) or int(errors.tally(state.errors, errors.WATCHED).predictions),
        statistic=float(counters["statistic"]),
        threshold=float(counters["threshold"]),
        features=features,
        detector=detector,
        since_samples=onset.samples,
        since_position=onset.position,
        warnings=tuple(text for kind, text in reference_warnings(state) if kind in ALERT_WARNINGS),
        shift=shift,
        error_before=None if before is None else before.rate,
        error_after=None if after is None else after.rate,
    )
