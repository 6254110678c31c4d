"""Finds the samples of a span of event time, newest first, without reading the whole topic.

Kafka can seek only by its own timestamps, which tell when a record was written. After a backfill those are
unrelated to the event times inside the records. So the search probes a few offsets of each partition for
their event times, halves the segments between probes that may reach into the span, and reads the newest.
"""

import heapq
import itertools
import math
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from cdm.arrays import Floats, Ints
from cdm.samples import SampleBatch
from cdm.times import NO_TIME
from worker.jobs.partition_order import PartitionOrder
from worker.jobs.sample_topic import SampleTopic
from worker.jobs.selection import Rank, Selection

# Probes that each partition gets at the start. They find where a backfill breaks the order of the times.
_FIRST_PROBES = 8
# The last records are always read, because a writer that packs leaves its partly filled packs at the end.
_TAIL_RECORDS = 8
# A segment at the edge of the span is halved until it has a number of samples between these.
_EDGE_SAMPLES = (32, 2000)
# Within the span, the first reads take about this many samples over all partitions.
_FIRST_SAMPLES = 1000
# How much is read from before the span in search of a class that may have begun only within it.
_MOST_BYTES_BEFORE_SPAN = 2**25

_Probe = tuple[float, float] | None
"""The earliest and the latest event time found at an offset, or None if no sample was found there."""


class _Segment(NamedTuple):
    """A range of offsets, with the probes at its two ends."""

    partition: int
    offsets: range
    first: _Probe
    last: _Probe

    @property
    def times(self) -> tuple[float, float]:
        """The event times that it should hold. They are unbounded if time runs backwards across it."""
        if self.first is None or self.last is None or self.first[0] > self.last[1]:
            return -math.inf, math.inf
        return min(self.first[0], self.last[0]), max(self.first[1], self.last[1])


class SpanSearch:
    def __init__(
        self, topic: SampleTopic, since: float, until: float, newest: Selection | None = None
    ) -> None:
        """Searches from `since` to `until`, inclusive.

        If the caller adds what is found to `newest`, the search ends once that has the newest samples.
        """
        self._topic, self._since, self._until, self._newest = topic, since, until, newest
        self._orders = {partition: PartitionOrder() for partition in topic.offsets}
        self._samples_read = 0
        self._bytes_before_span = 0
        self._newest_found = float(NO_TIME)

    def batches(self, landmarks: Mapping[int, int]) -> Iterator[tuple[SampleBatch, Floats]]:
        """Yields the span's samples, with a `Rank` for each: newer is higher.

        `landmarks` has an offset for each partition that is likely to be near the span.
        """
        pending = []
        for partition, offsets in self._topic.offsets.items():
            yield from self._read(partition, offsets[-_TAIL_RECORDS:])
            pending += self._first_segments(partition, offsets[:-_TAIL_RECORDS], landmarks.get(partition))
        # Disorder that is discovered late can make a segment worth reading that was passed over before.
        while any(map(self._may_have_samples, pending)):
            heap, pending = [self._entry(segment) for segment in pending], []
            heapq.heapify(heap)
            while heap:
                segment = heapq.heappop(heap)[-1]
                if not self._may_have_samples(segment):
                    pending.append(segment)
                elif len(segment.offsets) > self._most_records(segment):
                    for half in self._halves(segment):
                        heapq.heappush(heap, self._entry(half))
                else:
                    yield from self._read(segment.partition, segment.offsets)

    def _first_segments(self, partition: int, offsets: range, landmark: int | None) -> list[_Segment]:
        if not offsets:
            return []
        cuts = {*offsets[:: math.ceil(len(offsets) / _FIRST_PROBES)], offsets.stop}
        if landmark is not None and landmark in offsets:
            cuts.add(landmark)
        probes = {
            cut: self._probe(partition, range(cut, offsets.stop + _TAIL_RECORDS)) for cut in sorted(cuts)
        }
        return [_Segment(partition, range(a, b), probes[a], probes[b]) for a, b in itertools.pairwise(probes)]

    def _halves(self, segment: _Segment) -> tuple[_Segment, _Segment]:
        middle = len(segment.offsets) // 2
        older, newer = segment.offsets[:middle], segment.offsets[middle:]
        probe = self._probe(segment.partition, newer)
        return segment._replace(offsets=older, last=probe), segment._replace(offsets=newer, first=probe)

    def _probe(self, partition: int, offsets: range) -> _Probe:
        if (samples := self._topic.probe(partition, offsets)) is None:
            return None
        times = _with_gaps_filled(samples.all_times())
        self._orders[partition].note(samples, times)
        return float(times.min()), float(times.max())

    def _read(self, partition: int, offsets: range) -> Iterator[tuple[SampleBatch, Floats]]:
        for batch in self._topic.batches(partition, offsets):
            times = _with_gaps_filled(batch.all_times())
            self._orders[partition].note(batch, times)
            self._samples_read += len(batch)
            self._bytes_before_span += batch.rows[0].nbytes * int((times <= self._lowest_wanted()[0]).sum())
            if (inside := (times >= self._since) & (times <= self._until)).any():
                self._newest_found = max(self._newest_found, float(times[inside].max()))
                ranks = np.column_stack([times, self._progress(partition, batch.positions)])
                yield batch.select(inside), ranks[inside]

    def _entry(self, segment: _Segment) -> tuple[float, float, int, _Segment]:
        """The segment as a heap entry: those that reach furthest into the span come first.

        Of the segments after the span, the nearest comes first, since reading it may rule out the others.
        """
        time, progress = self._highest_rank(segment)
        return -time, progress if segment.times[0] > self._until else -progress, segment.partition, segment

    def _highest_rank(self, segment: _Segment, margin: float = 0) -> Rank:
        progress = self._progress(segment.partition, np.array(segment.offsets[-1]))
        return min(segment.times[1] + margin, self._until), float(progress)

    def _progress(self, partition: int, offsets: Ints) -> Floats:
        """How far through their partition these offsets are, from 0 to 1. It orders samples of equal time."""
        held = self._topic.offsets[partition]
        return (offsets + 1 - held.start) / len(held)

    def _lowest_wanted(self) -> Rank:
        return max((self._since, -math.inf), (-math.inf, 0) if self._newest is None else self._newest.cutoff)

    def _may_have_samples(self, segment: _Segment) -> bool:
        """Compares the segment's times with the span, allowing for the disorder seen in its partition.

        Most of the topic lies before the span. Neither wrong times nor a class that is new may cause all of
        it to be read, so the allowance on that side is limited.
        """
        order, lowest = self._orders[segment.partition], self._lowest_wanted()
        margin = min(order.lateness, max(0, self._newest_found - lowest[0]))
        is_before = self._highest_rank(segment, margin) < lowest
        is_after = segment.times[0] - order.lateness > self._until
        if not (is_before or is_after):
            return True
        can_afford = is_after or self._bytes_before_span < _MOST_BYTES_BEFORE_SPAN
        return can_afford and order.may_hide_a_class(segment.offsets, lowest[0], self._until)

    def _most_records(self, segment: _Segment) -> float:
        """The most records that the segment may have to be read whole. A longer one is halved first.

        Long reads save probes, and short reads waste less at the ends of the span. So reads are short at its
        edges and when the selection is nearly full, and they grow with what has been read.
        """
        sizes = {p: len(self._topic.offsets[p]) * o.samples_per_record for p, o in self._orders.items()}
        share, newest = sizes[segment.partition] / sum(sizes.values()), self._newest
        samples = float(np.clip(self._samples_read * share / 32, *_EDGE_SAMPLES))
        earliest, latest = segment.times
        if math.isfinite(latest) and self._lowest_wanted()[0] <= earliest and latest <= self._until:
            missing = math.inf if newest is None else newest.limit - len(newest)
            samples = max(samples, min(missing / 3, self._samples_read + _FIRST_SAMPLES) * share)
        return max(1, samples / self._orders[segment.partition].samples_per_record)


def _with_gaps_filled(times: Ints) -> Ints:
    """Gives each sample without a time that of the sample before it, or else of the first that has one."""
    has_time = times != NO_TIME
    if has_time.all() or not has_time.any():
        return times
    return times[np.maximum.accumulate(np.where(has_time, np.arange(len(times)), has_time.argmax()))]
