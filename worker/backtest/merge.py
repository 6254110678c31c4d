"""Merges the samples of several partitions into one stream, in the order of their event times."""

import dataclasses
from collections.abc import Iterable, Iterator

import numpy as np

from cdm.arrays import Ints
from cdm.samples import SampleBatch

# A sample is sorted by the earliest time among itself and this many after it. Otherwise a few samples that
# are stamped far ahead would hold back the rest of their partition.
_LOOKAHEAD = 64
# Packed samples are put back in time order across at least this many samples.
_UNPACKED = 100_000


class _Queue:
    """The samples of one partition that have been read but not yet merged."""

    def __init__(self, batches: Iterator[SampleBatch], first: SampleBatch) -> None:
        self._batches, self._waiting = batches, first
        self._floor = np.iinfo(np.int64).min  # the sort time of the last sample that was taken
        self.has_more = True
        self.sort_times: Ints
        """Non-decreasing times for the first waiting samples. Empty only when the partition has ended."""
        self._read_ahead()

    @property
    def offsets(self) -> Ints:
        return self._waiting.positions[: len(self.sort_times)]

    def take(self, count: int) -> SampleBatch:
        """Removes the first `count` samples that have sort times."""
        taken, self._waiting = self._waiting.select(slice(count)), self._waiting.select(slice(count, None))
        self._floor, self.sort_times = int(self.sort_times[count - 1]), self.sort_times[count:]
        if self.has_more and not len(self.sort_times):
            self._read_ahead()
        return taken

    def _read_ahead(self) -> None:
        while self.has_more and len(self._waiting) <= _LOOKAHEAD:
            if (batch := next(self._batches, None)) is None:
                self.has_more = False
            else:
                self._waiting = SampleBatch.join([_pruned(self._waiting), batch])
        times = np.pad(self._waiting.all_times(), (0, 0 if self.has_more else _LOOKAHEAD), mode="edge")
        earliest = np.lib.stride_tricks.sliding_window_view(times, _LOOKAHEAD + 1).min(axis=1)
        self.sort_times = np.maximum.accumulate(np.maximum(earliest, self._floor))


def merged(partitions: Iterable[Iterator[SampleBatch]]) -> Iterator[SampleBatch]:
    """Each partition keeps its order, and equal times go by offset. The input's batching changes nothing."""
    queues = [_Queue(batches, first) for batches in partitions if (first := next(batches, None))]
    while queues := [queue for queue in queues if len(queue.sort_times)]:
        sizes = [len(queue.sort_times) for queue in queues]
        order = np.lexsort(np.concatenate([(queue.offsets, queue.sort_times) for queue in queues], axis=1))
        # Stop where the first partition runs out that has more to read, since its next sample may come next.
        last_places = np.argsort(order)[np.cumsum(sizes) - 1]
        order = order[: last_places[[queue.has_more for queue in queues]].min(initial=len(order)) + 1]
        counts = np.bincount(np.repeat(np.arange(len(queues)), sizes)[order], minlength=len(queues))
        taken = [queue.take(count) for queue, count in zip(queues, counts.tolist(), strict=True) if count]
        # `taken` is grouped by partition. Each sample's rank within `order` is its place there.
        yield SampleBatch.join(taken).select(np.argsort(np.argsort(order)))


def unpacked_by_time(batches: Iterable[SampleBatch]) -> Iterator[SampleBatch]:
    """Restores the mix of classes where records are packed, since a pack is a long run of one class.

    A block of samples that has no packed record keeps its order.
    """
    waiting: list[SampleBatch] = []
    for batch in batches:
        waiting.append(batch)
        while sum(map(len, waiting)) >= 2 * _UNPACKED:
            whole = SampleBatch.join(waiting)
            block = _sorted_if_packed(whole.select(slice(2 * _UNPACKED)))
            yield block.select(slice(_UNPACKED))
            waiting = [block.select(slice(_UNPACKED, None)), whole.select(slice(2 * _UNPACKED, None))]
    if waiting:
        yield _sorted_if_packed(SampleBatch.join(waiting))


def _sorted_if_packed(batch: SampleBatch) -> SampleBatch:
    assert batch.partitions is not None
    is_packed = np.unique(np.stack([batch.positions, batch.partitions]), axis=1).shape[1] < len(batch)
    return batch.select(np.argsort(batch.all_times(), kind="stable")) if is_packed else batch


def _pruned(batch: SampleBatch) -> SampleBatch:
    """Drops the texts that no row uses any more, or a feature that holds ids would fill the memory."""
    codes = batch.texts.keys() & np.unique(batch.rows).tolist() if batch.texts else ()
    return dataclasses.replace(batch, texts={code: batch.texts[code] for code in codes})
