"""Decides at which time each record of a partition counts, even if its timestamp is wrong.

Timestamps should rise along a partition. Those that do are *trusted*. The records between two trusted ones
are spread evenly between their times, which is about when they were written. The result depends only on the
partition's records, and not on how they were fetched or where a process began to read.
"""

import dataclasses
from typing import Self

import msgspec
import numpy as np
from numpy.typing import NDArray

from cdm.arrays import Ints
from cdm.kernels.compiled import kernel

LOOK_AHEAD = 2048
"""How many records judge a timestamp. They outvote a burst of up to half as many wrong ones."""

_EARLIEST = -(2**63)
# About the year 19,800. Clipping keeps a wild timestamp exact as a float.
_LATEST_MS = 2**49


class Bookmark(msgspec.Struct, frozen=True, array_like=True):
    """What a timeline must know of the records before some position, to continue from there."""

    trusted_time: int = _EARLIEST
    """The last trusted timestamp."""
    untrusted_before: int = 0
    """How many untrusted records lie between that one and the position."""
    untrusted_after: int = 0
    """If there are any, how many more follow the position."""
    time: int = _EARLIEST
    """The time that the last record was given."""
    tie: int = 0
    """How many records in a row before the last one were given the same time."""


@dataclasses.dataclass(frozen=True)
class TimedRecords:
    """The times of consecutive records of a partition. The last of them has a trusted timestamp."""

    times: Ints
    ties: Ints
    """For each record, how many records in a row before it have the same time."""
    is_trusted: NDArray[np.bool_]

    @classmethod
    def empty(cls) -> Self:
        return cls(np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0, np.bool_))

    def __len__(self) -> int:
        return len(self.times)

    def __add__(self, later: "TimedRecords") -> "TimedRecords":
        return TimedRecords(*map(np.concatenate, zip(vars(self).values(), vars(later).values(), strict=True)))

    def without_first(self, count: int) -> "TimedRecords":
        return TimedRecords(self.times[count:], self.ties[count:], self.is_trusted[count:])

    def bookmark_after(self, count: int, start: Bookmark) -> Bookmark:
        """The bookmark behind the first `count` records, given the one in front of them."""
        time, tie = int(self.times[count - 1]), int(self.ties[count - 1])
        if self.is_trusted[count - 1]:
            return Bookmark(time, 0, 0, time, tie)
        after, trusted = int(self.is_trusted[count:].argmax()), np.flatnonzero(self.is_trusted[:count])
        if len(trusted):
            return Bookmark(int(self.times[trusted[-1]]), count - 1 - int(trusted[-1]), after, time, tie)
        return Bookmark(start.trusted_time, start.untrusted_before + count, after, time, tie)


def assign_times(
    timestamps: Ints, sizes: Ints, start: Bookmark, look_ahead_bytes: int, *, is_at_end: bool
) -> TimedRecords:
    """The times of the first of these records, as far as enough records follow them to be sure.

    Enough is `LOOK_AHEAD` records or `look_ahead_bytes`, or all that there are if `is_at_end`.

    >>> stamps = np.array([10, 20, 9000, 9001, 50, 0, 70, 70])
    >>> assign_times(stamps, np.ones(8, int), Bookmark(), 1000, is_at_end=True).times.tolist()
    [10, 20, 30, 40, 50, 60, 70, 70]
    """
    timestamps = timestamps.clip(-_LATEST_MS, _LATEST_MS)
    is_trusted = np.zeros(len(timestamps), np.bool_)
    first, clock = 0, start.trusted_time
    if start.untrusted_before:  # the bookmark is among untrusted records, whose end was already decided
        if start.untrusted_after >= len(timestamps) and not (is_at_end and len(timestamps)):
            return TimedRecords.empty()
        known = min(start.untrusted_after, len(timestamps) - 1)
        is_trusted[known], first, clock = True, known + 1, timestamps[known]
    _mark_trusted(timestamps, sizes, look_ahead_bytes, is_at_end, first, clock, is_trusted)
    places = np.flatnonzero(is_trusted)
    if not len(places):
        return TimedRecords.empty()
    count, times = places[-1] + 1, timestamps[places]
    if len(places) < count:
        if start.trusted_time != _EARLIEST:
            places, times = np.r_[-1 - start.untrusted_before, places], np.r_[start.trusted_time, times]
        times = np.interp(np.arange(count), places, times).astype(np.int64)
    return TimedRecords(times, _count_ties(times, start.time, start.tie), is_trusted[:count])


def load_kernels() -> None:
    """Compiles or loads this module's kernels, which can take seconds."""
    assign_times(np.arange(2), np.ones(2, np.int64), Bookmark(), 1, is_at_end=True)


@kernel
def _mark_trusted(
    timestamps: Ints,
    sizes: Ints,
    look_ahead_bytes: int,
    is_at_end: bool,
    at: int,
    clock: int,
    is_trusted: NDArray[np.bool_],
) -> None:
    """Fills `is_trusted` from `at` on. `clock` is the last trusted timestamp."""
    count = len(timestamps)
    lowest_from = timestamps.copy()
    for place in range(count - 2, -1, -1):
        lowest_from[place] = min(lowest_from[place], lowest_from[place + 1])
    bytes_before = np.cumsum(sizes) - sizes
    end, patience = at, -1
    while at < count:
        end = max(end, at + 1)
        while end < min(count, at + LOOK_AHEAD) and bytes_before[end] - bytes_before[at] < look_ahead_bytes:
            end += 1
        if end == count and not is_at_end:
            return
        patience = end if patience < 0 else patience  # no run of untrusted records outlasts one look-ahead
        skip = 0
        while at + skip < end and timestamps[at + skip] < clock:
            skip += 1
        if at + skip == end:  # no timestamp in sight reaches the clock, so the clock itself was wrong
            clock, skip = _EARLIEST, 0
        skip = skip or _count_too_late(timestamps[at:end], lowest_from[at:end], clock)
        if skip and at < patience:
            at += skip
        else:
            is_trusted[at], clock, patience = True, timestamps[at], -1
            at += 1


@kernel
def _count_too_late(timestamps: Ints, lowest_from: Ints, clock: int) -> int:
    """How many of the first timestamps are too late to be trusted. It is 0 if the first one is fine.

    A record that lies between the clock and the first timestamp contradicts it. Either all such records are
    wrong, or all those before the first of them are, and the smaller group is taken to be.
    """
    first = contradicting = 0
    for place in range(1, len(timestamps) if timestamps[0] > clock else 0):
        if lowest_from[place] >= timestamps[0]:
            break
        if clock <= timestamps[place] < timestamps[0]:
            first, contradicting = first or place, contradicting + 1
            if contradicting >= first:
                return first
    return 0


@kernel
def _count_ties(times: Ints, time: int, tie: int) -> Ints:
    ties = np.empty_like(times)
    for place in range(len(times)):
        tie = tie + 1 if times[place] == time else 0
        time, ties[place] = times[place], tie
    return ties
