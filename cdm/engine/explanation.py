"""Estimates which features moved and how far, for an alert that had no confirming window.

There are three sources. The last few rows measure a large and sudden change best, the profile's running means
a moderate one, and the CUSUM charts one that took hundreds of samples to show. None of this decides an alert.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from cdm.arrays import Floats
from cdm.drift import FeatureChange
from cdm.engine import changes
from cdm.engine.class_state import ClassState
from cdm.engine.comparison import robust_scale
from cdm.engine.layout import ERRORS, PARTS, PROFILE
from cdm.parts.blanks import are_categories
from cdm.parts.part import Clue, PartState
from cdm.parts.profile import CLIP, HUGE, LINES, MEANS
from cdm.values import FIRST_CATEGORY

# The chance that an alert names a feature which did not move, beside one that did.
_STRAY = 0.005
# A chart's date and size are trusted from this score on.
_TRUSTED = 2.5
# For a change older than this many samples, a chart's estimate is better than the running means'.
_SLOW = 48
# From this many standard deviations on, the last rows estimate a shift better than the running means.
_PLAIN_SHIFT = 1.25
# With this lead in nats, the last rows overrule the running means on whether a change is a shift or a spread.
_DECISIVE = 2.0


class _Feature(NamedTuple):
    name: str
    centre: float
    scale: float
    before: Floats
    """The reference's means of z, of |z| and of being missing. The first two are of the values present."""
    moves: Floats
    scores: Floats
    rows: Floats
    clues: list[Clue]
    categories: dict[float, float] | None
    levels: Floats
    """Some of the reference's values."""


def explain(
    state: ClassState,
    parts: dict[int, PartState],
    alarm: int,
    since: int,
    rows: Floats,
    texts: Mapping[float, str],
) -> tuple[FeatureChange, ...]:
    """The features that moved most. `rows` are the last few, and the change is `since` samples old."""
    method, lines = state.method, parts[PROFILE].model.reshape(LINES, -1)
    before, moves = _moves(lines[2 : 2 + MEANS], parts[PROFILE].running.reshape(MEANS, -1))
    noise = math.sqrt(method.lam / (2 - method.lam) + 1 / method.reference_size)
    scores = np.abs(moves) / (lines[2 + MEANS :] * noise)
    clues = {p: PARTS[p].clues(part) for p, part in parts.items()}
    strength = scores.max(axis=0)
    for found in clues.values():
        for j, clue in found.items():
            strength[j] = max(strength[j], clue.score)
    least = -ndtri(_STRAY / (MEANS * state.width))
    order = np.argsort(-strength.round(6), kind="stable").tolist()
    named = [j for j in order if strength[j] >= least]
    if alarm != ERRORS:  # errors can rise with no feature to blame
        dated = {j: clue.score for j, clue in clues[alarm].items() if clue.samples}
        named = list(dict.fromkeys([max(dated, key=dated.__getitem__) if dated else order[0], *named]))

    def change(j: int) -> FeatureChange:
        usual = {code: share for k, code, share in state.notes.categories if k == j}
        is_known = usual or j in state.notes.identifiers or not _is_text(lines[0, j], 1 / lines[1, j])
        own = sorted((found[j] for found in clues.values() if j in found), key=lambda clue: -clue.score)
        figures = (before[:, j], moves[:, j], scores[:, j], rows[:, j])
        levels = np.concatenate(
            [lines[0, j : j + 1], *(PARTS[p].levels(part, j) for p, part in parts.items())]
        )
        feature = _Feature(
            state.name(j), lines[0, j], 1 / lines[1, j], *figures, own, usual if is_known else None, levels
        )
        return _change(feature, since, method.lam, texts)

    found_changes = tuple(map(change, named[: changes.MOST_FEATURES]))
    # Tie-breaking alone can raise the score of a feature that has kept its one value.
    visible = tuple(
        c for c in found_changes if c.direction == "categories" or (c.before, c.after) != (None, None)
    )
    return visible or found_changes[: alarm != ERRORS]


def _moves(before: Floats, now: Floats) -> tuple[Floats, Floats]:
    """The reference's three means, and how far each has moved, corrected for blanks.

    The profile counts a blank as z = 0, so more blanks would otherwise look like a narrower spread.
    """
    present = 1 - before[2]
    usual = before[:2] / np.maximum(present, 1e-9)
    moves = np.where(present > 0.02, now[:2] - usual * (1 - now[2]), 0)
    return np.vstack([usual, before[2]]), np.vstack([moves, now[2] - before[2]])


def _is_text(centre: float, scale: float) -> bool:
    """Whether a feature's centre or scale shows that it holds categories."""
    return bool(are_categories(np.array(centre)) or FIRST_CATEGORY / 1e3 < scale < 2 * FIRST_CATEGORY)


def _change(feature: _Feature, since: int, lam: float, texts: Mapping[float, str]) -> FeatureChange:
    """The change in one feature: in its blanks, its categories, its location or its spread."""
    trusted = [clue for clue in feature.clues if clue.samples and clue.score >= _TRUSTED]
    clue = trusted[0] if trusted else Clue(0.0, since)
    rows = feature.rows[-clue.samples :]
    # An EWMA has so far covered only this share of a step that began so long ago.
    steps = feature.moves / (1 - (1 - lam) ** clue.samples)
    counted = next((found for found in trusted if found.kind == "blanks"), None)
    if counted:
        return changes.blanks_change(feature.name, counted.before, counted.amount)
    blanks_lead = feature.scores.argmax() == 2 and (feature.scores[2] >= 2 or not clue.kind)
    turned = np.isnan(rows) != (feature.before[2] > 0.5)
    if blanks_lead or (len(rows) and turned.all() and np.isnan(rows[-1])):
        # If most rows have turned blank, or ceased to be, take the share from the first such row on.
        is_plain = 2 * turned.sum() > len(rows)
        after = np.isnan(rows[turned.argmax() :]).mean() if is_plain else feature.before[2] + steps[2]
        return changes.blanks_change(feature.name, feature.before[2], after)
    has_more_text = (
        are_categories(rows).mean() > 2 * sum((feature.categories or {}).values()) if len(rows) else False
    )
    if _is_text(feature.centre, feature.scale) or has_more_text or clue.kind == "categories":
        return changes.category_change(
            feature.name, _risen(feature, rows), texts, min(np.abs(steps[:2]).max(), 1)
        )
    numbers = _numbers(rows)
    return (
        changes.rounding_change(feature.name, feature.levels, _numbers(feature.rows), feature.scale)
        or _far_change(feature, numbers)
        or _near_change(feature, clue, numbers, steps)
    )


def _numbers(values: Floats) -> Floats:
    numbers: Floats = values[~np.isnan(values) & ~are_categories(values)].clip(-HUGE, HUGE)
    return numbers


def _risen(feature: _Feature, rows: Floats) -> changes.Risen | None:
    for clue in feature.clues:
        if clue.kind == "categories" and clue.amount > clue.before:
            return changes.Risen(clue.category, clue.before, clue.amount)
    return changes.risen_category(rows, feature.categories, floor=0.02) if len(rows) else None


def _far_change(feature: _Feature, numbers: Floats) -> FeatureChange | None:
    """A change beyond the running means' clip of five standard deviations, if the last rows show one."""
    far = np.abs(numbers - feature.centre) > CLIP * feature.scale
    numbers = numbers[far.argmax() :] if far.any() else numbers[:0]
    if far.sum() < 2 or 2 * far.sum() <= len(numbers) or feature.before[1] > CLIP / 2:
        return None
    offsets = numbers - feature.centre
    if abs(np.sign(offsets).mean()) >= 0.75:
        middle = numbers[np.sign(offsets) == np.sign(np.median(offsets))]
        after = np.median(middle) if abs(middle).max() >= HUGE else middle.clip(*_fences(middle)).mean()
        return changes.location_change(feature.name, _typical(feature), after, feature.scale)
    return changes.spread_change(feature.name, feature.scale, np.median(np.abs(offsets)) / 0.6745)


def _fences(values: Floats) -> tuple[float, float]:
    centre, reach = float(np.median(values)), CLIP * robust_scale(values)
    return centre - reach, centre + reach


def _near_change(feature: _Feature, clue: Clue, numbers: Floats, steps: Floats) -> FeatureChange:
    """A shift or a change of spread within a few standard deviations, from the best source for its pace."""
    recent = _numbers(feature.rows)
    if feature.scale * HUGE < 2 and len(recent):  # a constant has no standard deviation to measure by
        after = recent.mean() if (recent != feature.centre).any() else feature.centre
        return changes.location_change(feature.name, feature.centre, after, feature.scale)
    location, spread = steps[:2] / max(1 - feature.before[2] - steps[2], 0.1)
    usual_spread = max(feature.before[1], 0.01)
    ratio = 1 + spread / usual_spread
    # A pure shift moves the mean of |z| too, but never further than the mean of z.
    is_shift = feature.scores[0] >= feature.scores[1] or abs(location) >= 0.75 * abs(spread)
    if clue.kind and clue.samples > _SLOW:
        is_shift = clue.kind == "location"
        ratio = clue.amount
        location = clue.amount
    elif len(numbers) >= 3:
        z = ((numbers - feature.centre) / feature.scale).clip(-CLIP, CLIP)
        shift, widening = z.mean() - feature.before[0], np.abs(z).mean() / usual_spread
        if shift * location > 0 and (abs(shift) >= _PLAIN_SHIFT or len(numbers) == clue.samples):
            location = shift
        if not 0.5 < widening < 2:
            ratio = widening
        if abs(lead := _lead_of_a_shift(z - feature.before[0])) >= _DECISIVE:
            is_shift = lead > 0
    if is_shift:
        after = _typical(feature) + min(max(location, -CLIP), CLIP) * feature.scale
        after = _possible(after, np.concatenate([recent, _numbers(feature.levels[feature.levels > -np.inf])]))
        return changes.location_change(feature.name, _typical(feature), after, feature.scale)
    return changes.spread_change(feature.name, feature.scale, max(ratio, 0) * feature.scale)


def _possible(estimate: float, values: Floats) -> float:
    """Pulls back an estimate that overshoots what a feature's known `values` allow: their sign, or 0 to 1."""
    if np.isin(values, (0, 1)).all():
        return min(max(estimate, 0), 1)
    if values.min() >= 0 > estimate or values.max() <= 0 < estimate:
        return float(values[np.abs(values).argmin()])
    return estimate


def _lead_of_a_shift(z: Floats) -> float:
    """The log-likelihood of the best shift less that of the best widening, each from its own best start."""
    counts = np.arange(1, len(z) + 1)
    means, squares = np.cumsum(z[::-1]) / counts, np.maximum(np.cumsum(z[::-1] ** 2) / counts, 1)
    return float((counts * means**2).max() - (counts * (squares - 1 - np.log(squares))).max()) / 2


def _typical(feature: _Feature) -> float:
    """The reference's mean, with outliers pulled in."""
    return float(feature.centre + feature.before[0] * feature.scale)
