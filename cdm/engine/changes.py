"""Builds a `FeatureChange` of each kind, with its figures rounded to what they are worth."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from cdm.arrays import Floats
from cdm.drift import Direction, FeatureChange
from cdm.parts.blanks import are_categories
from cdm.parts.profile import CLIP, HUGE

_LONGEST_TEXT = 200


class Risen(NamedTuple):
    """A category's code, and its share before and after."""

    code: float
    before: float | None
    after: float


def location_change(name: str, before: float, after: float, scale: float) -> FeatureChange:
    gap = abs(after - before)
    # Beside a constant, or for an infinite value, standard deviations mean nothing.
    size = gap / scale if scale * HUGE > 2 and gap < HUGE / 1e3 else CLIP
    values = _rounded(before, gap), _rounded(after, gap)
    return FeatureChange(name, "up" if after > before else "down", _size(size), *values)


def spread_change(name: str, before: float, after: float) -> FeatureChange:
    ratio = after / before if before * HUGE > 2 and after < HUGE / 1e3 else CLIP
    gap = abs(after - before)
    return FeatureChange(name, "spread", _size(ratio), _rounded(before, gap), _rounded(after, gap))


def blanks_change(name: str, before: float, after: float) -> FeatureChange:
    before, after = _share(before), _share(after)
    direction: Direction = "more missing" if after > before else "less missing"
    return FeatureChange(name, direction, _size(abs(after - before)), before, after)


def category_change(
    name: str, risen: Risen | None, texts: Mapping[float, str], otherwise: float
) -> FeatureChange:
    """`otherwise` is the size, if no category stands out."""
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


def _rounded(value: float, gap: float) -> float | None:
    """To four digits, or as many more as it takes to show the gap. None if it is infinite."""
    if not abs(value) < HUGE / 1e3:
        return None
    least = min((size for size in (abs(value), gap) if size * HUGE > 1e3), default=0)
    return round(float(value), 3 - math.floor(math.log10(least))) + 0.0 if least else 0.0


def _share(value: float) -> float:
    return round(min(max(float(value), 0.0), 1.0), 4)


def _size(value: float) -> float:
    return float(f"{value:.3g}")
