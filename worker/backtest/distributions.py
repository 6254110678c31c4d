"""Summarises a feature's values before and after a change, as a histogram and a short list of shares."""

import math
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cdm.arrays import Floats
from cdm.values import FIRST_CATEGORY

_BINS = 24
_TAIL = 0.02  # this share at each end goes into the outer bin, so that an outlier cannot flatten the chart
_LEVELS = 5  # a number with at most this many distinct values is listed like a category
_CATEGORIES = 5


class Share(NamedTuple):
    name: str
    before: float
    after: float
    is_value: bool = True  # False if the name describes a group of values, such as "blank"


@dataclass(frozen=True)
class FeatureHistogram:
    low: float
    high: float
    before: Floats  # each bin's share of all the samples
    after: Floats


@dataclass(frozen=True)
class Distribution:
    histogram: FeatureHistogram | None  # of the finite numbers
    shares: list[Share]  # of categories, infinities and blanks


def distribution(before: Floats, after: Floats, texts: Mapping[float, str]) -> Distribution:
    """Either array may be empty. `texts` gives the text of each category's code."""
    sides = before, after
    coded = [(side >= FIRST_CATEGORY) & (side < 2 * FIRST_CATEGORY) for side in sides]
    listed = [side[is_code] for side, is_code in zip(sides, coded, strict=True)]
    numbers = [side[np.isfinite(side) & ~is_code] for side, is_code in zip(sides, coded, strict=True)]
    sizes = [max(1, len(side)) for side in sides]
    histogram = None
    if len(np.unique(np.concatenate(numbers))) > _LEVELS:
        histogram = _histogram(numbers, sizes)
    else:
        listed = [np.concatenate(parts) for parts in zip(listed, numbers, strict=True)]
    shares = _categories(listed, sizes, texts)
    for name, is_so in ("infinite", np.isinf), ("blank", np.isnan):
        was, now = (int(is_so(side).sum()) / size for side, size in zip(sides, sizes, strict=True))
        if was or now:
            shares.append(Share(name, was, now, is_value=False))
    return Distribution(histogram, shares)


def _histogram(sides: list[Floats], sizes: list[int]) -> FeatureHistogram:
    ends = np.concatenate([np.quantile(s, [_TAIL, 1 - _TAIL], method="nearest") for s in sides if len(s)])
    pooled = np.concatenate(sides)
    span = ends if ends.min() < ends.max() else pooled
    low, high = float(span.min()), float(span.max())
    if high - low < 2**32 and (pooled % 1 == 0).all():
        # Give every bin the same number of whole values, or the bars would alternate in height.
        step = math.ceil((high - low + 1) / _BINS)
        edges = low + step * np.arange(1, (high - low) // step + 1)
    else:
        at = np.arange(1, _BINS) / _BINS
        edges = np.sort(low * (1 - at) + high * at)  # high − low can overflow
    before, after = (
        np.bincount(np.searchsorted(edges, side, "right"), minlength=len(edges) + 1) / size
        for side, size in zip(sides, sizes, strict=True)
    )
    return FeatureHistogram(low, high, before, after)


def _categories(sides: list[Floats], sizes: list[int], texts: Mapping[float, str]) -> list[Share]:
    """The categories whose shares changed most, and then one entry for all the others."""
    before, after = (Counter(side.tolist()) for side in sides)

    def shares(*codes: float) -> tuple[float, float]:
        return sum(before[c] for c in codes) / sizes[0], sum(after[c] for c in codes) / sizes[1]

    ranked = sorted(before | after, key=lambda code: (-abs(np.subtract(*shares(code))), code))
    found = [
        Share(texts.get(code, "unnamed"), *shares(code), is_value=code in texts)
        if FIRST_CATEGORY <= code < 2 * FIRST_CATEGORY
        else Share(f"{code:.12g}", *shares(code))
        for code in ranked[:_CATEGORIES]
    ]
    rest = ranked[_CATEGORIES:]
    return [*found, Share(f"{len(rest):,} more", *shares(*rest), is_value=False)] if rest else found
