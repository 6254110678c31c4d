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

    def __init__(self, batches: Iterator[SampleBatch]) -> None:
        self._batches = batches
        self._floor = np.iinfo(np.int64).min  # the sort time of the last sample that was taken
        self.waiting: SampleBatch | None = None
        self.has_more = True

    def sort_times(self) -> Ints:
        """Reads ahead, and returns non-decreasing times for the first samples that are waiting."""
        while self.has_more and len(self.waiting or ()) <= 2 * _LOOKAHEAD:
            if (batch := next(self._batches, None)) is None:
                self.has_more = False
            else:
                self.waiting = SampleBatch.join([_pruned(self.waiting), batch]) if self.waiting else batch
        if not self.waiting:
            return np.zeros(0, np.int64)
        times = np.pad(self.waiting.all_times(), (0, 0 if self.has_more else _LOOKAHEAD), mode="edge")
        earliest = np.lib.stride_tricks.sliding_window_view(times, _LOOKAHEAD + 1).min(axis=1)
        return np.maximum.accumulate(np.maximum(earliest, self._floor))

    def take(self, sort_times: Ints) -> SampleBatch:
        """Removes as many samples as there are `sort_times`."""
        assert self.waiting is not None
        count, self._floor = len(sort_times), int(sort_times[-1])
        taken, self.waiting = self.waiting.select(slice(count)), self.waiting.select(slice(count, None))
        return taken


def merged(partitions: Iterable[Iterator[SampleBatch]]) -> Iterator[SampleBatch]:
    """Each partition keeps its order, and equal times go by offset. The input's batching changes nothing."""
    queues = list(map(_Queue, partitions))
    while heads := [(queue, times) for queue in queues if len(times := queue.sort_times())]:
        offsets = [queue.waiting.positions[: len(times)] for queue, times in heads if queue.waiting]
        order = np.lexsort((np.concatenate(offsets), np.concatenate([times for _, times in heads])))
        sizes = [len(times) for _, times in heads]
        # Stop where the first partition runs out that has more to read, since its next sample may come next.
        last_places = np.argsort(order)[np.cumsum(sizes) - 1]
        end = min(
            (place for place, (q, _) in zip(last_places, heads, strict=True) if q.has_more),
            default=len(order),
        )
        order = order[: end + 1]
        counts = np.bincount(np.repeat(np.arange(len(heads)), sizes)[order], minlength=len(heads))
        taken = [
            queue.take(times[:count]) for (queue, times), count in zip(heads, counts, strict=True) if count
        ]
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
