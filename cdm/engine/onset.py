"""Estimates where in a window a confirmed change began.

On real data a class is nearly always confirming, so the alarm that opened the window says little about the
date. The rows of the window do, and so do those of the window before it, in whose last days the change may
have begun. A few rows of each window carry a mark, which turns a row number into a position and a time.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import xlogy

from cdm.arrays import Floats, Ints
from cdm.kernels.compiled import shared
from cdm.kernels.ordering import sort_keys
from cdm.times import NO_TIME

Cells = NDArray[np.uint8]

# Stored as it is. `row` is an index into the gathered rows, and `elapsed` the window's time at that row.
MARK = np.dtype([(name, "<i8") for name in ("row", "elapsed", "seen", "position", "time")])
NO_MARKS = np.empty(0, MARK)
_MARKS_IN_N_ROWS = 16
_CELLS = 255
# The reference may be a season old, so it counts as only this share of a window's rows.
_REFERENCE_WEIGHT = 0.25
# The alarm's own estimate stands unless another point is this many nats more likely.
_ALARM_LEAD = 4.0


class Moment(NamedTuple):
    """A sample's number in its class, counted from 1, its position and its event time."""

    seen: int
    position: int
    time: int

    @property
    def timestamp(self) -> int | None:
        return None if self.time == NO_TIME else self.time


class PastWindow(NamedTuple):
    """What is kept of a dismissed window."""

    cells: Cells
    """`to_cells` of its N rows."""
    marks: NDArray[np.void]


@shared
def is_marked(row: int, reference_size: int) -> bool:
    return row % max(reference_size // _MARKS_IN_N_ROWS, 1) == 0


def renumbered(marks: NDArray[np.void], chosen: Ints) -> NDArray[np.void]:
    """The marks, for the `chosen` ones among their rows."""
    marks = marks.copy()
    marks["row"] = np.searchsorted(chosen, marks["row"])
    return marks


def nearest_mark(marks: NDArray[np.void], row: int) -> np.void:
    mark: np.void = marks[np.abs(marks["row"] - row).argmin()]
    return mark


def moment_of(mark: np.void) -> Moment:
    return Moment(*mark.item()[2:])


def to_cells(reference: Floats, rows: Floats) -> Cells:
    """Each value's rank among the reference's in one byte, with one row for each column."""
    sorted_keys, keys = np.sort(sort_keys(reference)), sort_keys(rows)
    ranks = [
        column.searchsorted(values, "left") + column.searchsorted(values, "right")
        for column, values in zip(sorted_keys, keys, strict=True)
    ]
    return np.array(np.array(ranks) * (_CELLS // 2) // len(reference), np.uint8)


def change_point(reference: Cells, before: Cells, window: Cells) -> int:
    """The most likely first row after the change, in one feature's `window`. Negative if it is in `before`.

    Each row counts by whether it lies in the range of values that gained most in the window. The change point
    is the split at which the share of such rows rises with the highest likelihood.
    """
    shares = [np.bincount(cells, minlength=_CELLS) / len(cells) for cells in (reference, window)]
    gaps = np.cumsum(shares[1] - shares[0]).round(9)
    cells = np.arange(_CELLS)
    has_gained = ((cells > gaps.argmin()) != (cells > gaps.argmax())) == (gaps.argmin() < gaps.argmax())
    hits = has_gained[np.concatenate([before, window])]
    weight, rows = _REFERENCE_WEIGHT * len(reference), np.arange(len(hits))
    earlier = np.cumsum(hits) - hits
    old = earlier + weight * has_gained[reference].mean(), rows + weight
    new = hits.sum() - earlier, len(hits) - rows
    likelihood = (_log_likelihood(*old) + _log_likelihood(*new)).round(6)
    likelihood[new[0] * old[1] <= old[0] * new[1]] = -np.inf
    best = int(likelihood.argmax())
    return best - len(before) if likelihood[best] > likelihood[len(before)] + _ALARM_LEAD else 0


def _log_likelihood(hits: Any, rows: Any) -> Any:
    return xlogy(hits, hits / rows) + xlogy(rows - hits, 1 - hits / rows)
