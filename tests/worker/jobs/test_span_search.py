"""The search by event time, on topics in memory whose samples are out of order in the ways that occur."""

import itertools
import math

import numpy as np
import pytest

from cdm.samples import LabelColumn, SampleBatch
from worker.jobs.selection import Selection
from worker.jobs.span_search import SpanSearch
from worker.reading.shape import Shape

COUNT, LIMIT = 100_000, 5000
PARTITION_OF_CLASS = np.array([0, 0, 1, 0])


class Topic:
    """Stands in for SampleTopic. Sample i has the time i, and each record is an array of such numbers."""

    def __init__(self, records, classes):
        self._classes, self._partitions, self.offsets, self.samples_read = classes, {}, {}, 0
        records = list(records)
        homes = PARTITION_OF_CLASS[classes[[record[0] for record in records]]]
        for partition in set(homes.tolist()):
            own = list(itertools.compress(records, homes == partition))
            self.offsets[partition] = range(len(own))
            self._partitions[partition] = np.concatenate(own), np.repeat(range(len(own)), list(map(len, own)))

    def probe(self, partition, offsets):
        positions = self._partitions[partition][1]
        seventh = positions[np.searchsorted(positions, offsets.start) :][:7][-1]
        return self._batch(partition, offsets.start, min(seventh + 1, offsets.stop))

    def batches(self, partition, offsets):
        return (self._batch(partition, start, min(start + 1000, offsets.stop)) for start in offsets[::1000])

    def _batch(self, partition, start, end):
        chosen = slice(*np.searchsorted(self._partitions[partition][1], [start, end]))
        times, positions = (column[chosen] for column in self._partitions[partition])
        self.samples_read += len(times)
        labels = LabelColumn("abcd", self._classes[times])
        return SampleBatch(labels=labels, rows=times[:, None].astype(float), times=times, positions=positions)


def singles(order):
    return np.asarray(order)[:, None]


def packed_by_class(classes, every, most):
    """A writer that takes `every` samples at a time, and writes one class's packs after another's."""
    for start in range(0, COUNT, every):
        for label in range(len(PARTITION_OF_CLASS)):
            own = start + np.flatnonzero(classes[start : start + every] == label)
            yield from (own[at : at + most] for at in range(0, len(own), most))


def packed_when_full(classes, most):
    """A writer that keeps a pack open for each class, so a rare class's samples come very late."""
    packs = sorted(packed_by_class(classes, COUNT, most), key=lambda pack: pack[-1])
    return sorted(packs, key=lambda pack: len(pack) < most)


ORDERS = {
    "in order": lambda rng, classes: singles(range(COUNT)),
    "late labels": lambda rng, classes: singles(np.argsort(np.arange(COUNT) + rng.exponential(300, COUNT))),
    "a backfill": lambda rng, classes: singles(np.roll(np.arange(COUNT), COUNT // 4)),
    "class by class": lambda rng, classes: packed_by_class(classes, COUNT, 1),
    "packed by commit": lambda rng, classes: packed_by_class(classes, 2000, 100),
    "packed by large batch": lambda rng, classes: packed_by_class(classes, 30_000, 100),
    "packed when full": lambda rng, classes: packed_when_full(classes, 100),
}


@pytest.mark.parametrize("order", ORDERS)
def test_it_finds_the_newest_samples_and_leaves_most_of_the_topic_unread(order):
    rng = np.random.default_rng(0)
    classes = rng.choice(4, COUNT, p=[0.4, 0.3, 0.295, 0.005])
    topic, ends = Topic(ORDERS[order](rng, classes), classes), rng.integers(LIMIT, COUNT, 4).tolist()
    for until in ends:
        newest = Selection(LIMIT)
        for batch, ranks in SpanSearch(topic, -math.inf, until, newest).batches({}):
            newest.add(batch, ranks)
        found = newest.take(Shape(1), by_rank=True).times
        missed = np.setdiff1d(np.arange(until - LIMIT + 1, until + 1), found)
        # No search can rule out a label that is later than all those it has seen.
        assert len(missed) <= (LIMIT // 1000 if order == "late labels" else 0)
    is_ordered = order in ("in order", "a backfill")
    assert topic.samples_read / len(ends) < (1.25 * LIMIT if is_ordered else COUNT / 2)
