"""Counts how long each feature has kept one value, to warn of one that has gone blank or stopped changing.

A streak is a run of samples with the same value. It is reported once it is ten times as long as any before
it, so each feature is judged by its own history, cycles included. Streaks are measured in steps of 16
samples, so that most samples cost only one comparison a feature.

The vector holds each feature's value in the present step, and then four rows of float32: the length of the
present streak (negative for blanks), the longest earlier streak, the longest earlier streak of blanks, and
the number of streaks.
"""

from typing import Any

import numpy as np

from cdm.arrays import Floats
from cdm.kernels.compiled import hot_kernel
from cdm.kernels.span import span

STEP = 16
"""Counting starts after a class's first step, so that a class with hardly any samples costs little memory."""
_FLOATS_PER_FEATURE = 3
# Stands for the value of a feature that has had more than one in this step.
_VARIED = -1.2345e301
_TIMES_LONGER = 10
# After 20 independent streaks, the next is ten times the longest with a probability of 3e-8.
_FEWEST_STREAKS = 20
_SHORTEST_CONSTANT = 16


def new_streaks(width: int) -> Floats:
    return np.concatenate([np.full(width, _VARIED), np.zeros((_FLOATS_PER_FEATURE - 1) * width)])


@hot_kernel
def extend_streaks(vector: Floats, x: Floats, seen: int, have_all_varied: bool) -> bool:
    """Takes in the class's sample number `seen`. Returns whether every feature has varied in this step.

    Passing that back with the next sample saves the comparisons, which for continuous features is nearly all.
    """
    if not have_all_varied:
        have_all_varied = True
        for j in range(len(x)):
            value, kept = x[j], vector[j]
            is_same = (value == kept) | ((value != value) & (kept != kept))
            vector[j] = kept if is_same else _VARIED
            have_all_varied &= not is_same
    if seen & (STEP - 1):
        return have_all_varied
    _end_step(vector, x)
    return False


@hot_kernel
def _end_step(vector: Floats, x: Floats) -> None:
    width = len(x)
    counts: Any = span(vector, width, len(vector)).view(np.float32)
    length, longest = span(counts, 0, width), span(counts, width, 2 * width)
    longest_blank, streaks = span(counts, 2 * width, 3 * width), span(counts, 3 * width, 4 * width)
    for j in range(width):
        if vector[j] == _VARIED:
            longest[j], longest_blank[j] = max(longest[j], abs(length[j])), max(longest_blank[j], -length[j])
            length[j], streaks[j] = 0, streaks[j] + 1
        else:
            length[j] += -1 if vector[j] != vector[j] else 1
        vector[j] = x[j] if x[j] == x[j] else np.nan


def is_unusually_long(length: int, longest: int, shortest: int) -> bool:
    """Whether a streak of any kind is far longer than the `longest` before it, and at least `shortest`."""
    return length >= max(_TIMES_LONGER * longest, shortest)


def are_streaks(vector: Floats, width: int) -> bool:
    """Whether a stored vector is possible."""
    counts = vector[width:].view(np.float32)
    return len(vector) == _FLOATS_PER_FEATURE * width and bool((np.abs(counts) <= 2**24).all())


def unusual_streaks(vector: Floats, samples: int) -> tuple[list[int], list[int]]:
    """The features that have gone blank, and those that have gone constant. `samples` have been counted."""
    width = len(vector) // _FLOATS_PER_FEATURE
    length, longest, longest_blank, streaks = vector[width:].view(np.float32).reshape(-1, width)
    if np.abs(length).max() < _TIMES_LONGER:
        return [], []
    # A streak reaches into the steps on both sides of those that it fills, so one step is added.
    is_blank = -length >= _TIMES_LONGER * (longest_blank + 1)
    is_constant = length >= np.maximum(_TIMES_LONGER * (longest + 1), _SHORTEST_CONSTANT)
    has_history = streaks >= _FEWEST_STREAKS
    was_never_blank = (longest_blank == 0) & (samples // STEP + length >= _TIMES_LONGER)
    is_blank &= has_history | was_never_blank | is_blank.all()
    return list(np.flatnonzero(is_blank)), list(np.flatnonzero(is_constant & has_history))
