"""Lists the windows that suit a history, and ranks them.

The ranking uses no replay. A replay has only a few alerts, so its count changes with the seed and with a few
days more of history. The mean and spread of the shift over many pairs of windows hardly change.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from cdm.arrays import Floats
from cdm.durations import spelled
from cdm.engine.comparison import chance_shift, shifts
from cdm.method import MAX_WINDOW_SECONDS, Method, Window
from worker.tune.allowance import Allowance
from worker.tune.cycles import FEWEST_REPEATS
from worker.tune.loading import LoadedHistory

SHIFT_STEP = 0.05
"""The spacing of the values of min_shift that tune tries, and the unit of a window's cost."""

# Neighbouring lengths are far apart, so that two of them rarely tie.
_DURATIONS = (1, 10, 60, 600, 3600, 6 * 3600, *(86_400 * days for days in (1, 7, 28, 91, 365, 1461)))
_FEWEST_WINDOWS = 6
_STARVING_COST = 3
_MOST_CLASSES = 3
_COLUMNS_COMPARED = 8000
_FEWEST_PAIRS, _MOST_PAIRS = 16, 600
_GOLDEN_RATIO = (1 + math.sqrt(5)) / 2


class WindowOption(NamedTuple):
    window: Window
    length: float
    """On the allowance's axis. For a count of samples, the length that it has in the commonest class."""
    cost: float = 0.0
    """How much this window is worse than another at the same min_shift, in steps of min_shift."""


def given_window(window: Window, history: LoadedHistory, allowance: Allowance) -> WindowOption:
    method = Method(window=window)
    length = method.window_ms / 1000 or method.window_samples * allowance.span / history.counts.max()
    return WindowOption(window, float(length))


def ranked_windows(
    history: LoadedHistory, allowance: Allowance, method: Method, cycles: Sequence[float]
) -> list[WindowOption]:
    """The windows to try, best first: by their cost plus the min_shift that each is estimated to need."""
    signals, groups = history.samples.signals(), history.samples.by_class()[:_MOST_CLASSES]
    if method.alert_on == "errors":
        signals = signals[:, -1:]
    groups = [group for group in groups if len(group) >= 2 * method.reference_size]
    classes = [(signals[group], history.samples.places[group]) for group in groups]
    totals = {}
    for length in _lengths(history, allowance, method.reference_size, cycles):
        option = given_window(_window(length, history, allowance), history, allowance)
        option = option._replace(cost=_cost(option, history, allowance, method.reference_size, cycles))
        # Half of the allowed alerts, as the chance of an alert in one window of one class.
        chance = min(option.length / allowance.every / max(len(classes), 1) / 2, 0.5)
        needed = [chance_shift(method.reference_size, signals.shape[1] + 1)]
        for rows, places in classes:
            found = _pair_shifts(rows, places, option.length, allowance.every, method.reference_size)
            needed.append(found.mean() - ndtri(chance) * found.std())
        totals[option] = option.cost + max(needed) / SHIFT_STEP
    return sorted(totals, key=totals.__getitem__)


def _lengths(history: LoadedHistory, allowance: Allowance, size: int, cycles: Sequence[float]) -> list[float]:
    """From the time that the commonest class takes to fill a reference, to a sixth of the history."""
    span = allowance.span
    shortest = span * size / np.bincount(history.samples.classes).max()
    ladder = _DURATIONS if allowance.is_timed else [shortest * 4**k for k in range(20)]
    lengths = [length for length in ladder if shortest <= length <= span / _FEWEST_WINDOWS]
    for cycle in cycles:
        whole = cycle * math.ceil(shortest / cycle)
        if cycle not in ladder:
            lengths += [4 * whole] * (4 * whole <= span / _FEWEST_WINDOWS)
        if cycle not in ladder or cycle == whole:
            lengths += [whole] * (whole <= 1.1 * span / FEWEST_REPEATS)
    return sorted(set(lengths)) or [min(ladder, key=lambda length: abs(math.log(length / shortest)))]


def _window(length: float, history: LoadedHistory, allowance: Allowance) -> Window:
    if allowance.is_timed:
        return spelled(min(max(round(length), 1), MAX_WINDOW_SECONDS))
    return max(round(length * int(history.counts.max()) / history.total), 1)


def _cost(
    option: WindowOption, history: LoadedHistory, allowance: Allowance, size: int, cycles: Sequence[float]
) -> float:
    """1 for each doubling of the length, and 1 for each cycle that the window does not cover evenly.

    The cost also rises as the window nears the time between alerts, or if a class has too few samples for it.
    """
    uneven = sum(not _covers_evenly(option.length, cycle) for cycle in cycles)
    counts = history.counts[history.counts >= 2 * size]
    starves = bool((counts < 2 * Method(window=option.window).window_samples).any())
    lateness = math.log2(option.length) + 3 * min(option.length / allowance.every, 2)
    return lateness + uneven + _STARVING_COST * starves


def _covers_evenly(length: float, cycle: float) -> bool:
    repeats = length / cycle
    return repeats > 8 or (repeats > 0.9 and abs(repeats - round(repeats)) < 0.05)


def _pair_shifts(rows: Floats, places: Floats, length: float, every: float, size: int) -> Floats:
    """The largest shift of any feature between two windows of one class, for pairs all over the history.

    A reference lasts until the next alert, so the two windows are up to `every` apart.
    """
    pairs = min(max(_COLUMNS_COMPARED // rows.shape[1], _FEWEST_PAIRS), _MOST_PAIRS)
    span, numbers, random = places[-1] - places[0], np.arange(pairs), np.random.default_rng(0)
    gaps = length + max(min(every, span / 2) - length, 0) * (numbers * _GOLDEN_RATIO % 1)
    starts = places[0] + np.maximum(span - length - gaps, 0) * (numbers + 0.5) / pairs

    def window_from(start: float) -> Floats:
        low, high = np.searchsorted(places, [start, start + length]).tolist()
        # A window stays open until it has a reference's worth of rows.
        chosen = min(low, len(rows) - size) + random.choice(max(high - low, size), size, replace=False)
        window: Floats = rows[chosen]
        return window

    return np.array(
        [
            shifts(window_from(start), window_from(start + gap)).max()
            for start, gap in zip(starts, gaps, strict=True)
        ]
    )
