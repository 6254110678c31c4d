"""Finds the features that are clocks, counters or ids. These always drift, so tune leaves them out."""

import numpy as np
from scipy.stats import rankdata

from cdm.arrays import Floats
from cdm.parts.blanks import are_categories
from worker.tune.allowance import Allowance
from worker.tune.calendar_columns import follows_calendar
from worker.tune.loading import ReplayBatch

_FEWEST = 64
_MOST_RANKED = 4000
_PARTS = 4


def clocks_and_ids(samples: ReplayBatch, allowance: Allowance, names: tuple[str, ...]) -> dict[str, str]:
    """Describes each such feature, by name. Looks at one class, since a file may be sorted by class."""
    commonest = samples.by_class()[0]
    found = {}
    for j, name in enumerate(names):
        known = commonest[~np.isnan(samples.rows[commonest, j])]
        if len(known) >= _FEWEST and (
            kind := _kind(name, samples.rows[known, j], samples.places[known], allowance)
        ):
            found[name] = kind
    return found


def _kind(name: str, values: Floats, places: Floats, allowance: Allowance) -> str | None:
    is_text, numbers = are_categories(values).mean() > 0.5, values[np.abs(values) < 1e150]
    has_numbers = not is_text and len(numbers) >= _FEWEST
    if is_text and _is_ever_new(values):
        return "text that keeps taking new values, as an id or a date does"
    if (has_numbers and _has_trend(numbers)) or follows_calendar(name, values, places, allowance):
        return "a clock, a calendar or a counter, which would drift for ever"
    return "whole numbers that never repeat, as an id's do" if has_numbers and _is_serial(numbers) else None


def _is_ever_new(values: Floats) -> bool:
    """Whether most values are new in every part of the history. New ones in one part alone are a drift."""
    _, first, which = np.unique(values, return_index=True, return_inverse=True)
    parts = np.array_split(np.arange(len(values)), _PARTS)[1:]
    return all((first[which[part]] >= part[0]).mean() > 0.6 for part in parts)


def _has_trend(values: Floats) -> bool:
    """Whether the values rise or fall throughout, allowing for records that are a little out of order."""
    values = values[:: len(values) // _MOST_RANKED + 1]
    whole = _trend(values)
    parts = (_trend(part) * np.sign(whole) for part in np.array_split(values, _PARTS))
    return abs(whole) > 0.97 and all(part > 0.8 for part in parts)


def _trend(values: Floats) -> float:
    return float(np.corrcoef(rankdata(values), np.arange(len(values)))[0, 1]) if np.ptp(values) else 0.0


def _is_serial(values: Floats) -> bool:
    """Whether the values are distinct whole numbers that are spread evenly, unlike amounts and counts."""
    if len(values) < 4 * _FEWEST or (values % 1).any() or len(np.unique(values)) < 0.999 * len(values):
        return False
    even = np.linspace(0, 1, len(values))
    return bool(np.abs((np.sort(values) - values.min()) / np.ptp(values) - even).max() < 0.1)
