"""Counts how long each feature has kept one value, to warn of one that has gone blank or stopped changing.

A streak is a run of samples with the same value. A streak is reported once it is ten times as long as any
before it, so each feature is judged by its own history, cycles included.

The vector holds each feature's latest value, and then four rows of float32: the length of the present streak,
the longest earlier streak, the longest earlier streak of blanks, and the number of streaks.
"""

from typing import Any

import numpy as np

from cdm.arrays import Floats
from cdm.kernels.compiled import hot_kernel
from cdm.kernels.ordering import sort_key
from cdm.kernels.span import span

FIRST_SAMPLE = 16
"""Counting starts after this many samples, so that a class with hardly any costs little memory."""
FLOATS_PER_FEATURE = 3
_TIMES_LONGER = 10
# After 20 independent streaks, the next is ten times the longest with a probability of 3e-8.
_FEWEST_STREAKS = 20
_SHORTEST_CONSTANT = 256
_SHORTEST_BLANK = 32
_SAMPLES_BEFORE_BLANK = 128


def new_streaks(width: int) -> Floats:
    return np.concatenate([np.full(width, np.nan), np.zeros(2 * width)])


@hot_kernel
def extend_streaks(vector: Floats, x: Floats) -> None:
    width = len(x)
    counts: Any = span(vector, width, len(vector)).view(np.float32)
    length, longest = span(counts, 0, width), span(counts, width, 2 * width)
    longest_blank, streaks = span(counts, 2 * width, 3 * width), span(counts, 3 * width, 4 * width)
    for j in range(width):
        key = sort_key(x[j])
        is_new, was_blank = np.float32(key != vector[j]), np.float32(vector[j] == -np.inf)
        ended = length[j] * is_new
        longest[j] = ended if ended > longest[j] else longest[j]
        longest_blank[j] = ended * was_blank if ended * was_blank > longest_blank[j] else longest_blank[j]
        streaks[j] += is_new
        length[j] += np.float32(1) - ended
        vector[j] = key


def is_unusually_long(length: int, longest: int, shortest: int) -> bool:
    """Whether a streak of any kind is far longer than the `longest` before it, and at least `shortest`."""
    return length >= max(_TIMES_LONGER * longest, shortest)


def are_streaks(vector: Floats, width: int) -> bool:
    """Whether a stored vector is possible."""
    counts = vector[width:].view(np.float32)
    return len(vector) == FLOATS_PER_FEATURE * width and bool(((counts >= 0) & (counts <= 2**24)).all())


def gone_blank(vector: Floats, samples: int) -> list[int]:
    """The features that had values and now have none. `samples` have been counted in all."""
    values, (length, _, longest, streaks) = _split(vector)
    is_blank = (values == -np.inf) & (length >= _SHORTEST_BLANK)
    if not is_blank.any():
        return []
    was_never_blank = (longest == 0) & (streaks > 1) & (samples - length >= _SAMPLES_BEFORE_BLANK)
    is_unusual = was_never_blank | ((streaks >= _FEWEST_STREAKS) & (length >= _TIMES_LONGER * longest))
    has_no_values = is_blank.all() and length.min() >= _SHORTEST_CONSTANT
    return list(np.flatnonzero(is_blank & (is_unusual | has_no_values)))


def gone_constant(vector: Floats) -> list[int]:
    """The features that used to vary and now keep one value."""
    values, (length, longest, _, streaks) = _split(vector)
    is_unusual = (length >= np.maximum(_TIMES_LONGER * longest, _SHORTEST_CONSTANT)) & (
        streaks >= _FEWEST_STREAKS
    )
    return list(np.flatnonzero(is_unusual & (values != -np.inf)))


def _split(vector: Floats) -> tuple[Floats, Any]:
    width = len(vector) // FLOATS_PER_FEATURE
    return vector[:width], vector[width:].view(np.float32).reshape(-1, width)
