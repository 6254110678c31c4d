"""Reads ranges of the samples topic into batches, as the workers would read them."""

import contextlib
import dataclasses
from collections.abc import Iterable, Iterator

import numpy as np
from confluent_kafka import Message
from confluent_kafka.admin import AdminClient

from cdm.method import MAX_FEATURES
from cdm.samples import LabelColumn, Outcomes, SampleBatch
from worker.kafka.reading import RangeReader, end_offsets, first_offsets, offsets_at, partitions_of
from worker.reading import BatchReader, SampleBuffer
from worker.reading.shape import Shape, named_shape
from worker.records.refusal import Refusal
from worker.settings import Settings
from worker.wire.outcomes import OUTCOMES_KEY, decode_outcomes

_CHUNK_RECORDS, _CHUNK_BYTES = 1000, 2**20
# With fewer records than this, one malformed record could decide which features there are.
_FEWEST_VOTERS = 32
# Each new class votes on its own features, up to this many classes.
_MOST_CLASSES = 1000
_PROBE_SAMPLES, _PROBE_RECORDS = 7, 256


class SampleTopic:
    def __init__(self, admin: AdminClient, reader: RangeReader, settings: Settings, name: str) -> None:
        self._admin, self._ranges, self._settings, self._name = admin, reader, settings, name
        partitions = partitions_of(admin, settings, name)
        firsts, ends = (find(admin, settings, name, partitions) for find in (first_offsets, end_offsets))
        self.offsets = {partition: range(firsts[partition], ends[partition]) for partition in partitions}
        """What each partition held when the job began."""
        self.shape: Shape | None = None
        """The features found so far. Named features can grow in number as more is read."""
        self.refusal: str | None = None
        """Why the first record that could not be read was refused."""
        self._reader = BatchReader(settings)
        self._classes_seen = set[str]()

    def batches(self, partition: int, offsets: range, key: str | None = None) -> Iterator[SampleBatch]:
        """The samples at these offsets, in order: those of class `key`, or of all classes."""
        for records in _chunks(self._records(partition, offsets)):
            samples = self._reader.read(records)
            self._learn_features(samples, key, vote_again=len(records) >= _FEWEST_VOTERS)
            for batch in samples.batches(self.shape, key) if self.shape else ():
                yield dataclasses.replace(batch, partitions=np.full(len(batch), partition))
            if samples.refused and self.refusal is None:
                self.refusal = str(samples.refused[0][1])

    def vote_before(self, partition: int, offset: int) -> None:
        """Lets the records just before `offset` vote on the features."""
        next(self.batches(partition, range(offset - _FEWEST_VOTERS, offset)), None)

    def probe(self, partition: int, offsets: range) -> Outcomes | None:
        """The first few samples at these offsets, without their features. None if there are none."""
        found: list[Outcomes] = []
        for records in self._records(partition, offsets[:_PROBE_RECORDS]):
            found += filter(None, [self._reader.read(records).outcomes(), *_outcome_times(records)])
            if sum(map(len, found)) >= _PROBE_SAMPLES:
                break
        return Outcomes.join(found) if found else None

    def written_with(self, partition: int, offset: int) -> dict[int, int]:
        """For each partition, the offset that was being written at about the same time as this record."""
        for [record, *_] in self._records(partition, range(offset, offset + 1)):
            if (written := record.timestamp()[1]) >= 0:
                found = offsets_at(self._admin, self._settings, self._name, self.offsets, written)
                return found | {partition: offset}
        return {}

    def _records(self, partition: int, offsets: range) -> Iterator[list[Message]]:
        held = self.offsets.get(partition, range(0))
        return self._ranges.read(partition, max(offsets.start, held.start), min(offsets.stop, held.stop))

    def _learn_features(self, samples: SampleBuffer, key: str | None, *, vote_again: bool) -> None:
        """Applies the workers' rule for a class's features to this chunk, and adds what it finds to `shape`.

        Every chunk has a vote, because the workers voted on other records, which may have had a sparse
        feature that this job's first records lack.
        """
        labels = (
            samples.outcomes().labels.names if key is None and len(self._classes_seen) < _MOST_CLASSES else ()
        )
        voters = [label for label in labels if label not in self._classes_seen]
        self._classes_seen.update(voters)
        for voter in [key, *voters] if vote_again or self.shape is None else voters:
            found = samples.shape(self._settings.features, voter)
            if self.shape is None:
                self.shape = found
            elif found and found.names and self.shape.names:
                names = {*self.shape.names, *found.names}
                if self.shape.width < len(names) <= MAX_FEATURES:
                    self.shape = named_shape(names)


def _chunks(runs: Iterable[list[Message]]) -> Iterator[list[Message]]:
    """Regroups records into chunks that are long enough for a vote on the features, and small in bytes."""
    chunk, size = list[Message](), 0
    for run in runs:
        chunk, size = chunk + run, size + sum(map(len, run))
        if len(chunk) >= _CHUNK_RECORDS or size >= _CHUNK_BYTES:
            yield chunk
            chunk, size = [], 0
    if chunk:
        yield chunk


def _outcome_times(records: list[Message]) -> Iterator[Outcomes]:
    """The last event time of each outcome record. These date a partition that holds no samples."""
    for record in records:
        if record.key() == OUTCOMES_KEY:
            with contextlib.suppress(Refusal):
                last = decode_outcomes(record.value(), record.offset() or 0).select(slice(-1, None))
                yield dataclasses.replace(last, labels=LabelColumn.blank(1))
