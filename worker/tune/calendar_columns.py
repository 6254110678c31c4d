"""Recognises a feature that follows the calendar, such as the month or the year, however it is coded.

Such a feature has one value for a long run of samples, and then another. One step alone is not enough,
because a real change in the data looks the same.
"""

from collections import Counter
from itertools import pairwise

import numpy as np
from scipy.ndimage import median_filter

from cdm.arrays import Floats
from cdm.parts.blanks import are_categories
from worker.tune.allowance import Allowance
from worker.tune.patterns import words_in

_WORDS = {
    "year",
    "yr",
    "yyyy",
    "season",
    "quarter",
    "qtr",
    "month",
    "mon",
    "mnth",
    "week",
    "wk",
    "day",
    "date",
}
_MOST_BLOCKS = 4000
_SHORTEST_RUN = 4
_MONTHS, _WEEKS = 12, 53
# A feature that repeats as often as this stays, because a window covers it. The hour and the weekday do.
_FEWEST_ROUNDS = 20
_LONGEST_ROUND_S = 8 * 86_400


def follows_calendar(name: str, values: Floats, places: Floats, allowance: Allowance) -> bool:
    """`values` are one class's, without blanks, and `places` are theirs on the allowance's axis."""
    # Medians of blocks, and then of their neighbours, hide records that are a little out of order.
    size = max(len(values) // _MOST_BLOCKS, 1)
    blocks = np.sort(values[: len(values) // size * size].reshape(-1, size), axis=1)
    medians = blocks[:, size // 2]
    has_flat_blocks = np.mean(blocks[:, size // 4] == blocks[:, 3 * size // 4]) >= 0.5
    if has_flat_blocks and _counts_up(medians, allowance):
        return True
    smooth = median_filter(medians, 5, mode="nearest")
    starts = np.flatnonzero(np.append(True, smooth[1:] != smooth[:-1]))
    levels, lengths = smooth[starts], size * np.diff(starts, append=len(smooth))
    has_runs = np.mean(blocks == smooth[:, None]) >= 0.9 and np.quantile(lengths, 0.25) >= _SHORTEST_RUN
    if len(levels) < 2 or not has_runs or not _is_slow(len(levels) / len(set(levels)), allowance):
        return False
    return (
        bool(words_in(name) & _WORDS)
        or _are_years(levels)
        or _keep_their_order(levels)
        or (allowance.is_timed and _start_months(places[size * starts[1:]]))
    )


def _is_slow(rounds: float, allowance: Allowance) -> bool:
    return rounds < _FEWEST_ROUNDS or (allowance.is_timed and allowance.span > rounds * _LONGEST_ROUND_S)


def _counts_up(values: Floats, allowance: Allowance) -> bool:
    """Whether numbers go up in steps and now and then start again, as the day of the month does."""
    if are_categories(values).any():
        return False
    ticks, rounds = int((values[1:] > values[:-1]).sum()), int((values[1:] < values[:-1]).sum())
    return ticks >= 4 * max(rounds, 1) and _is_slow(rounds, allowance)


def _are_years(levels: Floats) -> bool:
    return bool(((levels >= 1900) & (levels <= 2100)).all() and (np.diff(levels) == 1).all())


def _keep_their_order(levels: Floats) -> bool:
    """Whether there are a few codes, and each is always followed by the same one, as months are."""
    are_codes = are_categories(levels).all() or not (levels[np.isfinite(levels)] % 1).any()
    if not 4 <= len(set(levels)) <= (_WEEKS if are_codes else _MONTHS):
        return False
    usual: Counter[float] = Counter()
    for (level, _), count in Counter(pairwise(levels)).items():
        usual[level] = max(usual[level], count)
    return usual.total() >= 0.9 * (len(levels) - 1)


def _start_months(seconds: Floats) -> bool:
    """Whether the times are the starts of several months, to within a day, which allows for time zones."""
    before, after = ((seconds + gap).astype("M8[s]").astype("M8[M]") for gap in (-86_400, 86_400))
    return len(set(after)) == len(seconds) >= 2 and bool((before != after).all())
