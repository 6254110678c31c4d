"""Merges the partitions of a topic into one stream, in the order in which the records were written.

A consumer that is behind gets a long run of one partition, and then of the next. Copied in that order, one
drift would reach its monitor as many changes back and forth.
"""

import itertools
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np
from confluent_kafka import Message
from numpy.typing import NDArray

from cdm.arrays import Ints
from worker.ingest.timeline import Bookmark, TimedRecords, assign_times

MOST_WAITING_BYTES = 32 * 2**20
"""Of records that wait for other partitions. Beyond it, the partitions that are ahead are paused."""
MOST_LOOK_AHEAD_BYTES = 128 * 2**20
"""Of records that are held to judge the timestamps before them, over all partitions."""
HOLD_S = 0.15
"""How long a record waits for earlier ones that may still come to a partition that is at its end."""
TOLERANCE_MS = 1000
"""Disorder up to this is normal, from producers' batching and from timestamps in whole seconds."""

# The memory that a record takes beside its value.
_OVERHEAD_BYTES = 400
_MOST_PARTITIONS = 2**20

Keys = NDArray[np.complex128]
"""Sort keys. NumPy orders complex numbers by their real part, and then by their imaginary part."""


class Merged(NamedTuple):
    records: list[Message]
    sizes: Ints
    """The memory that each record takes."""
    wrong_timestamps: int
    """How many of the records were moved from their timestamps by more than the tolerance."""
    steps_back_ms: list[int]
    """For each place where the order could not be kept, how far the records go back in time."""


class _Queue:
    """One partition's records that have not been taken. The first `len(timed)` have their times."""

    def __init__(self, partition: int, start: int, bookmark: Bookmark) -> None:
        self.partition, self.read_to, self.bookmark = partition, start, bookmark
        self.is_at_end = self.is_paused = False
        self.records: list[Message] = []
        self.timestamps = self.sizes = np.empty(0, np.int64)
        self.arrivals = np.empty(0)
        """When each record was fetched, in seconds."""
        self.timed = TimedRecords.empty()
        self.timed_bytes = 0
        self._has_news = False

    def add(self, records: list[Message], now: float) -> None:
        count = len(records)
        timestamps = np.array([record.timestamp()[1] for record in records])
        sizes = np.fromiter(map(len, records), np.int64, count) + _OVERHEAD_BYTES
        self.records += records
        self.timestamps = np.concatenate([self.timestamps, timestamps])
        self.sizes = np.concatenate([self.sizes, sizes])
        self.arrivals = np.concatenate([self.arrivals, np.full(count, now)])
        self._has_news = True

    def time_records(self, look_ahead_bytes: int, *, is_at_end: bool) -> None:
        """Gives times to as many more records as can be judged now."""
        done = len(self.timed)
        if done < len(self.records) and (self._has_news or is_at_end):
            start = self.timed.bookmark_after(done, self.bookmark) if done else self.bookmark
            untimed = self.timestamps[done:], self.sizes[done:]
            self.timed += assign_times(*untimed, start, look_ahead_bytes, is_at_end=is_at_end)
            self.timed_bytes += int(self.sizes[done : len(self.timed)].sum())
            self._has_news = False

    def keys(self) -> Keys:
        """The records' sort keys: time, then tie so that the partitions take turns, then partition.

        A record cannot overtake one of its own partition, so each key is raised to the highest before it.
        """
        keys = np.empty(len(self.timed), np.complex128)
        keys.real, keys.imag = self.timed.times, self.timed.ties * _MOST_PARTITIONS + self.partition
        return np.maximum.accumulate(keys)

    def remove(self, count: int) -> int:
        """Removes the first records. Returns how many of them had a wrong timestamp."""
        wrong = np.abs(self.timed.times[:count] - self.timestamps[:count]) > TOLERANCE_MS
        self.bookmark = self.timed.bookmark_after(count, self.bookmark)
        self.timed = self.timed.without_first(count)
        self.timed_bytes -= int(self.sizes[:count].sum())
        self.timestamps, self.sizes = self.timestamps[count:], self.sizes[count:]
        self.arrivals = self.arrivals[count:]
        del self.records[:count]
        return int(wrong.sum())


class Merge:
    """Holds each record until every other partition has shown a later one, or has reached its end."""

    def __init__(self, select: Callable[[list[Message]], list[Message]] | None = None) -> None:
        """`select` returns those of the given records that take part. The others are passed over."""
        self._select = select
        self._queues: dict[int, _Queue] = {}
        self._last_time = Bookmark().time

    @property
    def read_to(self) -> dict[int, int]:
        """For each partition, the next offset to fetch."""
        return {partition: queue.read_to for partition, queue in self._queues.items()}

    @property
    def positions(self) -> dict[int, int]:
        """For each partition, the first offset that has not been taken."""
        return {p: (q.records[0].offset() or 0) if q.records else q.read_to for p, q in self._queues.items()}

    @property
    def paused(self) -> set[int]:
        return {partition for partition, queue in self._queues.items() if queue.is_paused}

    @property
    def awaited(self) -> list[int]:
        """The partitions that must deliver more before any record can be taken."""
        if not any(queue.records for queue in self._queues.values()):
            return []
        return [p for p, queue in self._queues.items() if not queue.timed and not queue.is_at_end]

    def bookmark(self, partition: int) -> Bookmark:
        """What `open` needs to continue from the partition's position in the same order."""
        return self._queues[partition].bookmark

    def open(self, partition: int, start: int, bookmark: Bookmark) -> None:
        self._queues[partition] = _Queue(partition, start, bookmark)
        self._last_time = max(self._last_time, bookmark.time)

    def drop(self, partitions: Iterable[int]) -> None:
        for partition in partitions:
            self._queues.pop(partition, None)

    def add(self, partition: int, run: list[Message], now: float) -> None:
        """Adds fetched records. It drops repeats, which the client sends after a pause or a rebalance."""
        queue = self._queues[partition]
        offsets = np.array([queue.read_to - 1, *(map(type(run[0]).offset, run) if run else ())])
        highest = np.maximum.accumulate(offsets)
        if not (is_new := offsets[1:] > highest[:-1]).all():
            run = list(itertools.compress(run, is_new))
        if run:
            queue.read_to, queue.is_at_end = int(highest[-1]) + 1, False
            if selected := self._select(run) if self._select else run:
                queue.add(selected, now)

    def reach_end(self, partition: int, end: int) -> None:
        queue = self._queues[partition]
        if end >= queue.read_to:  # otherwise records have come since
            queue.read_to, queue.is_at_end = end, True

    def take(self, most_bytes: int, now: float, *, is_caught_up: bool) -> Merged | None:
        """Removes and returns the next records in order, if any are certain to be next.

        `is_caught_up` says that the client has hardly any records left to hand over. Until then, a partition
        that was at its end may have new records among those.
        """
        counts, keys = self._takeable(now, believes_ends=is_caught_up or self._is_full())
        if not counts or not most_bytes:
            return None
        order = np.concatenate(keys).argsort(kind="stable")
        sizes = np.concatenate([queue.sizes[:count] for queue, count in counts.items()])[order]
        order = order[: 1 + sizes.cumsum().searchsorted(most_bytes)]
        candidates = list(itertools.chain.from_iterable(q.records[:count] for q, count in counts.items()))
        times = np.concatenate([queue.timed.times[:count] for queue, count in counts.items()])[order]
        steps_back = -np.diff(times, prepend=max(self._last_time, times[0]))
        self._last_time = int(times[-1])
        owners = np.repeat(np.arange(len(counts)), list(counts.values()))[order]
        taken = np.bincount(owners, minlength=len(counts)).tolist()
        return Merged(
            list(map(candidates.__getitem__, order.tolist())),
            sizes[: len(order)],
            sum(queue.remove(count) for queue, count in zip(counts, taken, strict=True) if count),
            steps_back[steps_back > TOLERANCE_MS].tolist(),
        )

    def balance(self) -> tuple[list[int], list[int]]:
        """The partitions to pause, because they are far ahead of the others, and those to resume."""
        is_full, share = self._is_full(), MOST_WAITING_BYTES / max(len(self._queues), 1)
        pause, resume = list[int](), list[int]()
        for partition, queue in self._queues.items():
            if not queue.is_paused and is_full and queue.timed_bytes > share:
                queue.is_paused, queue.is_at_end = True, False
                pause.append(partition)
            elif queue.is_paused and queue.timed_bytes <= share / 2:
                queue.is_paused = False
                resume.append(partition)
        return pause, resume

    def _takeable(self, now: float, *, believes_ends: bool) -> tuple[dict[_Queue, int], list[Keys]]:
        """How many records each queue can give, and their keys."""
        queues = list(self._queues.values())
        unfinished = [queue for queue in queues if not (queue.is_at_end and believes_ends)]
        for queue in queues:
            queue.time_records(
                MOST_LOOK_AHEAD_BYTES // len(queues), is_at_end=queue.is_at_end and believes_ends
            )
        if not all(queue.timed for queue in unfinished):
            return {}, []
        keys = {queue: queue.keys() for queue in queues if queue.timed}
        # A record can go if every partition has shown a later one, or if it has waited long enough.
        limits = [np.min([own[-1] for own in keys.values()])] if keys and len(keys) == len(queues) else []
        for queue, own in keys.items():
            if overdue := queue.arrivals[: len(own)].searchsorted(now - HOLD_S, "right"):
                limits.append(own[overdue - 1])
        if not limits:
            return {}, []
        # However long it has waited, it does not pass a partition that has more to fetch.
        limit = np.min([np.max(limits), *(keys[queue][-1] for queue in unfinished)])
        counts = {queue: count for queue, own in keys.items() if (count := own.searchsorted(limit, "right"))}
        return counts, [keys[queue][:count] for queue, count in counts.items()]

    def _is_full(self) -> bool:
        return sum(queue.timed_bytes for queue in self._queues.values()) > MOST_WAITING_BYTES
