"""Finds the features that are clocks, counters or ids. These always drift, so tune leaves them out."""

import numpy as np
from scipy.stats import rankdata

from cdm.arrays import Floats
from cdm.parts.blanks import are_categories
from worker.tune.allowance import Allowance
from worker.tune.loading import ReplayBatch

_FEWEST = 64
_MOST_RANKED = 4000
_PARTS = 4
# A window covers a clock that comes round as often as this, such as the hour or the weekday.
_FEWEST_ROUNDS = 20
_LONGEST_ROUND_S = 8 * 86_400


def clocks_and_ids(samples: ReplayBatch, allowance: Allowance) -> dict[int, str]:
    """Describes each such feature, by column. Looks at one class, since a file may be sorted by class."""
    commonest = samples.by_class()[0]
    found = {}
    for j in range(samples.rows.shape[1]):
        values = samples.rows[commonest, j]
        values = values[~np.isnan(values)]
        if len(values) >= _FEWEST and (kind := _kind(values, allowance)):
            found[j] = kind
    return found


def _kind(values: Floats, allowance: Allowance) -> str | None:
    if are_categories(values).mean() > 0.5:
        return "text that keeps taking new values, as an id or a date does" if _is_ever_new(values) else None
    values = values[np.abs(values) < 1e150]
    if len(values) < _FEWEST:
        return None
    if _has_trend(values) or _ticks(values, allowance):
        return "a clock or a counter, which would drift for ever"
    return "whole numbers that never repeat, as an id's do" if _is_serial(values) else None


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


def _ticks(values: Floats, allowance: Allowance) -> bool:
    """Whether the values go up in steps and now and then start again, as the day of the month does."""
    size = max(len(values) // _MOST_RANKED, 1)
    blocks = np.sort(values[: len(values) // size * size].reshape(-1, size), axis=1)
    # Few blocks of a clock hold a step. A noisy feature may have medians that rise too.
    if (blocks[:, size // 4] != blocks[:, (3 * size) // 4]).mean() > 0.5 and size > 1:
        return False
    steps = np.diff(blocks[:, size // 2])
    ticks, rounds = int((steps > 0).sum()), int((steps < 0).sum())
    is_slow = rounds < _FEWEST_ROUNDS or (allowance.is_timed and allowance.span > rounds * _LONGEST_ROUND_S)
    return ticks >= 4 * max(rounds, 1) and is_slow


def _is_serial(values: Floats) -> bool:
    """Whether the values are distinct whole numbers that are spread evenly, unlike amounts and counts."""
    if len(values) < 4 * _FEWEST or (values % 1).any() or len(np.unique(values)) < 0.999 * len(values):
        return False
    even = np.linspace(0, 1, len(values))
    return bool(np.abs((np.sort(values) - values.min()) / np.ptp(values) - even).max() < 0.1)
