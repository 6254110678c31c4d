"""Decides whether a class that fired has drifted, and writes the drift down."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from cdm.arrays import Floats
from cdm.class_warnings import DOUBTS
from cdm.drift import Drift, FeatureChange
from cdm.engine.class_state import ClassState
from cdm.engine.class_status import settled_concerns
from cdm.engine.comparison import chance_shift, describe, shifts
from cdm.engine.explanation import MOST_FEATURES, explain
from cdm.engine.layout import ERRORS, PARTS, RANKS, TRAIL, TREE
from cdm.parts import errors, trail
from cdm.parts.part import PartState
from cdm.parts.tree import find_bins


class _Onset(NamedTuple):
    samples: int
    position: int


def plain_drift(member: ClassState, fired: int, index: int, known: Mapping[float, str]) -> Drift | None:
    """None if the errors' charts rose on chance alone, with no more errors than before."""
    parts, rows = member.parts(), member.recent()
    onset = _onset(member, parts, fired)
    before, after = errors.split_at(member.errors, onset.position) if ERRORS in parts else (None, None)
    if fired == ERRORS and before and after and (after.rate or 0) <= (before.rate or 0):
        return None
    texts = dict(member.texts(known, rows))
    features = explain(member, parts, fired, onset.samples, member.rows(rows), texts) if TREE in parts else ()
    return _drift(member, index, PARTS[fired].name, onset, features, None, before, after)


def confirmed_drift(
    member: ClassState, candidate: Floats, index: int, known: Mapping[float, str]
) -> tuple[Drift | None, float]:
    """None if the candidate's rows are too like the reference's, and its errors no higher."""
    method, parts, fired = member.method, member.parts(), int(member.window["fired"])
    reference, onset = member.rows(member.reference), _onset(member, parts, fired)
    # The tree's bin counts as one more feature, for a change that no single one shows.
    bins = [find_bins(parts[TREE].model, rows, salt) for rows, salt in _salted(member, reference, candidate)]
    moved = shifts(np.column_stack([reference, bins[0]]), np.column_stack([candidate, bins[1]]))
    chance = chance_shift(method.reference_size, len(moved))
    has_shifted = method.alert_on == "any" and moved.max() >= method.min_shift and moved.max() > chance

    before = after = None
    has_risen = False
    if ERRORS in parts:
        before, after = (
            errors.split_at(member.errors, onset.position)[0],
            errors.tally(member.errors, errors.WINDOW),
        )
        # The samples that raised the suspicion count towards the baseline: they were picked for being bad.
        baseline, late = (errors.tally(member.errors, pair) for pair in (errors.BASELINE, errors.LATER_HALF))
        has_risen = all(errors.has_risen(baseline, since, method.reference_size) for since in (after, late))
    if not has_shifted and not has_risen:
        return None, float(moved.max())

    named = [j for j in np.argsort(-moved[:-1], kind="stable")[:MOST_FEATURES].tolist() if moved[j] > chance]
    named = named or [int(moved[:-1].argmax())] * bool(has_shifted)
    texts = dict(member.texts(known, b""))
    features = tuple(describe(member.name(j), reference[:, j], candidate[:, j], texts) for j in named)
    if not has_shifted or (fired == ERRORS and has_risen):
        fired = ERRORS
    elif fired == ERRORS:
        fired = RANKS if RANKS in parts else TREE
    onset = _Onset(onset.samples + math.ceil(member.window["count"] / member.state["stride"]), onset.position)
    return _drift(
        member, index, PARTS[fired].name, onset, features, round(float(moved.max()), 4), before, after
    ), float(moved.max())


def _salted(member: ClassState, reference: Floats, candidate: Floats) -> list[tuple[Floats, int]]:
    return [(reference, member.salt("ties")), (candidate, member.salt(f"candidate/{member.state['seen']}"))]


def _onset(member: ClassState, parts: dict[int, PartState], fired: int) -> _Onset:
    samples, position = PARTS[fired].onset(parts[fired], member.state)
    if position is None:
        samples, place = trail.nearest(parts[TRAIL].running, int(member.state["samples"]), samples)
        position = int(parts[TRAIL].running[place])
    return _Onset(samples, position)


def _drift(
    member: ClassState,
    index: int,
    detector: str,
    onset: _Onset,
    features: tuple[FeatureChange, ...],
    shift: float | None,
    before: errors.ErrorCounts | None,
    after: errors.ErrorCounts | None,
) -> Drift:
    state = member.state
    return Drift(
        index=index,
        label=member.label,
        epoch=int(state["epoch"]),
        # The errors can fire while the class is still learning its features.
        samples=int(state["samples"]) or int(errors.tally(member.errors, errors.WATCHED).predictions),
        statistic=float(state["statistic"]),
        threshold=float(state["threshold"]),
        features=features,
        detector=detector,
        since_samples=onset.samples,
        since_position=onset.position,
        warnings=tuple(text for kind, text in settled_concerns(member) if kind in DOUBTS),
        shift=shift,
        error_before=None if before is None else before.rate,
        error_after=None if after is None else after.rate,
    )
