"""The partitions of the team's topic that this process holds, read as one stream."""

import contextlib
import time

from confluent_kafka import Consumer, KafkaException, Message, TopicPartition

from worker.errors import UserError
from worker.ingest.merge import Merge
from worker.ingest.report import IngestReporter
from worker.kafka.deadlines import Wait, call
from worker.kafka.errors import is_lasting
from worker.kafka.reading import by_partition
from worker.runtime import logs
from worker.settings import Settings

_ASK_S = 2
# Past a killed predecessor's open transaction, which withholds the offsets until the broker aborts it.
_OFFSETS_S = 60


class SourcePartitions:
    def __init__(self, settings: Settings, topic: str, consumer: Consumer, report: IngestReporter) -> None:
        self.merge = Merge()
        self._settings, self._topic, self._consumer, self._report = settings, topic, consumer, report
        self._committed: dict[int, int] = {}
        self._unopened: set[int] = set()
        self._new_to_group: set[int] = set()

    def assign(self, partitions: list[int]) -> None:
        self._unopened.update(partitions)

    def drop(self, partitions: list[int]) -> None:
        if paused := self.merge.paused.intersection(partitions):  # or they would come back paused
            self._consumer.resume(self._places(sorted(paused)))
        self.merge.drop(partitions)
        self._unopened.difference_update(partitions)
        self._new_to_group.difference_update(partitions)

    def receive(self, records: list[Message], ends: dict[int, int]) -> None:
        """Takes what one poll gave."""
        self._open()
        read_to = self.merge.read_to
        for partition, run in by_partition(records).items():
            if partition in read_to:
                self._look_for_gap(partition, read_to[partition], run[0].offset() or 0)
                self.merge.add(partition, run)
        for partition in ends.keys() & read_to.keys():
            if ends[partition] < self._committed[partition]:
                raise UserError(
                    f"partition {partition} of {self._topic} ends at {ends[partition]}, before the offset "
                    f"{self._committed[partition]} of group {self._settings.group_id}: reset its offsets"
                )
            self._look_for_gap(partition, self.merge.read_to[partition], ends[partition])
            self.merge.reach_end(partition, ends[partition])

    def balance(self) -> None:
        pause, resume = self.merge.balance()
        if pause:
            self._consumer.pause(self._places(pause))
        if resume:
            self._consumer.resume(self._places(resume))

    def uncommitted(self) -> list[TopicPartition]:
        """The offsets that have moved, as all that was taken from the merge is to be committed."""
        positions = self.merge.positions.items()
        return [
            TopicPartition(self._topic, p, offset) for p, offset in positions if offset > self._committed[p]
        ]

    def committed(self, offsets: list[TopicPartition]) -> None:
        self._committed |= {place.partition: place.offset for place in offsets}

    def _open(self) -> None:
        """Never within a rebalance callback, where the consumer takes no call from another thread."""
        if not self._unopened:
            return
        wait = Wait(f"the offsets of group {self._settings.group_id}", _OFFSETS_S)
        while (places := self._group_offsets(wait.what)) is None:
            wait.tick()
        for place in places:
            self._committed[place.partition] = max(place.offset, 0)
            self.merge.open(place.partition, max(place.offset, 0))
        self._new_to_group |= {place.partition for place in places if place.offset < 0}
        logs.info("assigned", partitions=sorted(self._unopened))
        self._unopened.clear()

    def _group_offsets(self, what: str) -> list[TopicPartition] | None:
        try:
            places = call(
                what, _ASK_S, self._consumer.committed, self._places(sorted(self._unopened)), _ASK_S
            )
        except KafkaException as failure:
            if is_lasting(failure.args[0]):
                raise
            places = None
        if places is None or any(place.error for place in places):
            time.sleep(0.2)
            return None
        return places

    def _look_for_gap(self, partition: int, expected: int, found: int) -> None:
        """Markers and compaction leave gaps too, but only retention moves the start of the log."""
        if partition in self._new_to_group:
            self._new_to_group.remove(partition)
        elif found > expected:
            with contextlib.suppress(KafkaException):
                first, _ = self._consumer.get_watermark_offsets(self._places([partition])[0], cached=True)
                if first > expected:
                    self._report.gap(partition, expected, min(first, found))

    def _places(self, partitions: list[int]) -> list[TopicPartition]:
        return [TopicPartition(self._topic, partition) for partition in partitions]
