"""Compares two sets of rows: a reference, and a sample of the window that followed an alarm."""

import functools
import math
from collections.abc import Mapping

import numpy as np

from cdm.arrays import Floats
from cdm.drift import FeatureChange
from cdm.engine.changes import (
    blanks_change,
    category_change,
    location_change,
    risen_category,
    rounding_change,
    spread_change,
)
from cdm.kernels.ordering import sort_keys
from cdm.parts.blanks import are_categories
from cdm.parts.profile import HUGE

_CHANCE = 0.01
"""How often chance alone may confirm an alarm."""


def shifts(before: Floats, after: Floats) -> Floats:
    """For each column, the largest change in the share of rows in any range of values (Kuiper's distance).

    >>> shifts(np.array([[1.0], [2], [3], [4]]), np.array([[1.0], [2], [9], [np.nan]])).tolist()
    [0.5]
    """
    lower, higher = _excesses(before, after)
    total: Floats = lower + higher
    return total


def _excesses(before: Floats, after: Floats) -> tuple[Floats, Floats]:
    """For each column, the largest rise and the largest fall in the share of rows below any value."""
    keys = sort_keys(np.concatenate([before, after]))
    order = np.argsort(keys)
    ascending = np.take_along_axis(keys, order, axis=1)
    # Whole numbers, so that the sums are exact.
    gaps = np.where(order < len(before), -len(after), len(before)).cumsum(axis=1)[:, :-1]
    gaps *= ascending[:, 1:] != ascending[:, :-1]
    pairs = len(before) * len(after)
    return gaps.max(axis=1, initial=0) / pairs, -gaps.min(axis=1, initial=0) / pairs


@functools.lru_cache(maxsize=64)
def chance_shift(rows: int, features: int) -> float:
    """The shift that chance exceeds, in any of the features, in 1% of windows (Stephens, 1970).

    >>> chance_shift(256, 7)
    0.197
    """
    root = 1.5
    while 2 * (4 * root**2 - 1) * math.exp(-2 * root**2) > _CHANCE / features:
        root += 0.01
    size = math.sqrt(rows / 2)
    return round(min(root / (size + 0.155 + 0.24 / size), 0.999), 3)


def describe(name: str, before: Floats, after: Floats, texts: Mapping[float, str]) -> FeatureChange:
    """The change in one feature, from its values in the reference and in the window."""
    blanks = [float(np.isnan(values).mean()) for values in (before, after)]
    old, new = (values[~np.isnan(values)] for values in (before, after))
    if not len(old) or not len(new):
        return blanks_change(name, *blanks)
    lower, higher = (float(excess[0]) for excess in _excesses(old[:, None], new[:, None]))
    moved = lower + higher
    if abs(blanks[1] - blanks[0]) >= moved * (1 - max(blanks)):
        return blanks_change(name, *blanks)
    old_text, new_text = (float(are_categories(values).mean()) for values in (old, new))
    if new_text > 0.5 or new_text - old_text > moved / 2 or old_text - new_text > moved / 2:
        codes, counts = np.unique(before[are_categories(before)], return_counts=True)
        usual = dict(zip(codes.tolist(), (counts / len(before)).tolist(), strict=True))
        return category_change(name, risen_category(after, usual, floor=1.0), texts, moved)
    old, new = (values[~are_categories(values)].clip(-HUGE, HUGE) for values in (old, new))
    scales = [robust_scale(values) for values in (old, new)]
    if rounding := rounding_change(name, old, new, scales[0]):
        return rounding
    if min(lower, higher) > moved / 4 and scales[0] != scales[1]:
        return spread_change(name, scales[0], scales[1])
    centres = [float(np.median(values)) for values in (old, new)]
    # The median of flags and counts may stand still while their mean moves.
    if (centres[1] - centres[0]) * (higher - lower) <= 0 or len(np.unique(np.append(old, new))) <= 2:
        centres = [float(values.mean()) for values in (old, new)]
    if abs(scales[1] - scales[0]) > 4 * abs(centres[1] - centres[0]):
        return spread_change(name, scales[0], scales[1])
    return location_change(name, centres[0], centres[1], scales[0])


def robust_scale(values: Floats) -> float:
    """The standard deviation, from the quartiles unless they coincide."""
    low, high = np.quantile(values, [0.25, 0.75]).tolist()
    return float((high - low) / 1.349 or values.std())
