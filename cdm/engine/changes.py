"""Builds a `FeatureChange` of each kind, with its figures rounded to a few digits."""

import dataclasses
import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from cdm.arrays import Floats
from cdm.drift import Direction, FeatureChange
from cdm.parts.blanks import are_categories
from cdm.parts.profile import CLIP, HUGE
from cdm.values import FIRST_CATEGORY

MOST_FEATURES = 5
"""An alert names no more features than this."""
_LONGEST_TEXT = 200
# A value that moves by less than this many standard deviations has only been rounded differently.
_ROUNDING = 2e-3


class Risen(NamedTuple):
    """A category's code, and its share before and after."""

    code: float
    before: float | None
    after: float


def location_change(name: str, before: float, after: float, scale: float) -> FeatureChange:
    gap = abs(after - before)
    # Beside a constant, or for an infinite value, standard deviations mean nothing.
    size = gap / scale if scale * HUGE > 2 and gap < HUGE / 1e3 else CLIP
    values = _rounded_pair(before, after)
    return FeatureChange(name, "up" if after > before else "down", _size(size), *values)


def spread_change(name: str, before: float, after: float) -> FeatureChange:
    ratio = after / before if before * HUGE > 2 and after < HUGE / 1e3 else CLIP
    return FeatureChange(name, "spread", _size(ratio), *_rounded_pair(before, after))


def rounding_change(name: str, levels: Floats, values: Floats, scale: float) -> FeatureChange | None:
    """The change, if `values` are the reference's few `levels` in another rounding. Otherwise None."""
    levels = np.unique(levels[np.abs(levels) < FIRST_CATEGORY])
    if not len(levels) or not len(values):
        return None
    above = np.searchsorted(levels, values).clip(max=len(levels) - 1)
    neighbours = levels[np.stack([np.maximum(above - 1, 0), above])]
    nearest = np.take_along_axis(neighbours, np.abs(neighbours - values).argmin(axis=0)[None], 0)[0]
    gaps = np.abs(values - nearest)
    is_near = gaps <= (_ROUNDING * scale if len(levels) > 1 else 1e-6 * abs(levels[0]))
    moved = np.flatnonzero(is_near & (gaps > 0))
    # Values of a continuous feature are near to some level by chance, but they do not repeat.
    if is_near.mean() < 0.9 or len(moved) < 0.15 * len(values) or len(np.unique(values[moved])) == len(moved):
        return None
    change = location_change(name, nearest[moved[-1]], values[moved[-1]], scale)
    return dataclasses.replace(change, size=min(change.size, _ROUNDING), only_rounding=True)


def blanks_change(name: str, before: float, after: float) -> FeatureChange:
    before, after = _share(before), _share(after)
    direction: Direction = "more missing" if after > before else "less missing"
    return FeatureChange(name, direction, _size(abs(after - before)), before, after)


def category_change(
    name: str, risen: Risen | None, texts: Mapping[float, str], otherwise: float
) -> FeatureChange:
    """A change of categories. `otherwise` is its size if no single category has risen."""
    if risen is None:
        return FeatureChange(name, "categories", _size(otherwise))
    before, after = None if risen.before is None else _share(risen.before), _share(risen.after)
    text = texts.get(risen.code)
    text = text and text[:_LONGEST_TEXT].encode(errors="replace").decode()
    return FeatureChange(name, "categories", _size(abs(after - (before or 0))), before, after, text)


def risen_category(values: Floats, usual: Mapping[float, float] | None, floor: float) -> Risen | None:
    """The category whose share of `values` is furthest above its usual one.

    The smaller `floor`, the more a rare category's rise counts beside a common one's.
    """
    codes, counts = np.unique(values[are_categories(values)], return_counts=True)
    after, before = counts / len(values), np.array([(usual or {}).get(code, 0.0) for code in codes.tolist()])
    rises = (after - before) / np.sqrt(before * (1 - before) + floor)
    if not len(codes) or rises.max() <= 0:
        return None
    k = rises.round(9).argmax()
    return Risen(float(codes[k]), None if usual is None else float(before[k]), float(after[k]))


def _rounded_pair(before: float, after: float) -> tuple[float | None, float | None]:
    """Both values, or neither if they do not differ: "from 0 to 0" would say nothing."""
    old, new = (_rounded(value, abs(after - before)) for value in (before, after))
    return (None, None) if old == new else (old, new)


def _rounded(value: float, gap: float) -> float | None:
    """`value` to four digits, or as many more as it takes to show `gap`. None if it is infinite."""
    if not abs(value) < HUGE / 1e3:
        return None
    least = min((size for size in (abs(value), gap) if size * HUGE > 1e3), default=0)
    return round(float(value), 3 - math.floor(math.log10(least))) + 0.0 if least else 0.0


def _share(value: float) -> float:
    return round(min(max(float(value), 0.0), 1.0), 4)


def _size(value: float) -> float:
    return float(f"{value:.3g}")
