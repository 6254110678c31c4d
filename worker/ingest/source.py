"""Feeds the partitions of the input topic into the merge, and keeps track of their committed offsets."""

import contextlib
import math
import time
from typing import cast

import msgspec
from confluent_kafka import Consumer, KafkaException, TopicPartition
from confluent_kafka.admin import AdminClient

from worker.errors import UserError
from worker.ingest.merge import Merge
from worker.ingest.report import IngestReporter
from worker.ingest.timeline import LOOK_AHEAD, Bookmark
from worker.kafka.deadlines import Wait, call
from worker.kafka.errors import is_lasting
from worker.kafka.reading import by_partition, partitions_of
from worker.runtime import logs
from worker.runtime.poller import Poll
from worker.settings import Settings

_ASK_S = 2
# Long enough for the broker to abort a killed process's open transaction, which withholds the offsets.
_OFFSETS_S = 60


class SourcePartitions:
    def __init__(
        self, settings: Settings, topic: str, consumer: Consumer, merge: Merge, report: IngestReporter
    ) -> None:
        self._settings, self._topic, self._consumer = settings, topic, consumer
        self._merge, self._report = merge, report
        self._committed: dict[int, int] = {}
        self._known_ends: dict[int, int] = {}
        self._unopened: set[int] = set()
        self._new_to_group: set[int] = set()

    def assign(self, partitions: list[int]) -> None:
        self._unopened.update(partitions)

    def drop(self, partitions: list[int]) -> None:
        if paused := self._merge.paused.intersection(partitions):  # otherwise they would come back paused
            self._consumer.resume(self._places(sorted(paused)))
        self._merge.drop(partitions)
        self._unopened.difference_update(partitions)
        self._new_to_group.difference_update(partitions)

    def receive(self, poll: Poll) -> bool:
        """Adds a poll's records to the merge. Returns whether ingest has caught up with the topic."""
        self._open()
        read_to, now = self._merge.read_to, time.monotonic()
        for partition, run in by_partition(poll.records).items():
            if partition in read_to:
                self._look_for_gap(partition, read_to[partition], run[0].offset() or 0)
                self._merge.add(partition, run, now)
        for partition in poll.ends.keys() & read_to.keys():
            self._reach_end(partition, poll.ends[partition])
        return self._find_caught_up() < LOOK_AHEAD or poll.is_drained

    def missing(self) -> list[int]:
        """The topic's partitions that this process does not hold. A consumer lists them as an admin does."""
        return sorted(
            set(partitions_of(cast(AdminClient, self._consumer), self._settings, self._topic))
            - self._merge.read_to.keys()
        )

    def balance(self) -> None:
        pause, resume = self._merge.balance()
        if pause:
            self._consumer.pause(self._places(pause))
        if resume:
            self._consumer.resume(self._places(resume))

    def uncommitted(self) -> list[TopicPartition]:
        """The offsets to commit with all that was taken from the merge. Each carries its bookmark."""
        return [
            TopicPartition(self._topic, p, offset, msgspec.json.encode(self._merge.bookmark(p)).decode())
            for p, offset in self._merge.positions.items()
            if offset > self._committed[p]
        ]

    def committed(self, offsets: list[TopicPartition]) -> None:
        self._committed |= {place.partition: place.offset for place in offsets}

    def _open(self) -> None:
        """Opens new partitions at their committed offsets.

        A rebalance callback cannot do this, because within it the consumer takes no call from another thread.
        """
        if not self._unopened:
            return
        wait = Wait(f"the offsets of group {self._settings.group_id}", _OFFSETS_S)
        while (places := self._group_offsets(wait.what)) is None:
            wait.tick()
        for place in places:
            self._committed[place.partition] = max(place.offset, 0)
            self._merge.open(place.partition, max(place.offset, 0), _bookmark(place))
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

    def _reach_end(self, partition: int, end: int) -> None:
        if end < self._committed[partition]:
            raise UserError(
                f"partition {partition} of {self._topic} ends at {end}, before the offset "
                f"{self._committed[partition]} of group {self._settings.group_id}: reset its offsets"
            )
        self._look_for_gap(partition, self._merge.read_to[partition], end)
        self._merge.reach_end(partition, end)

    def _find_caught_up(self) -> float:
        """Marks the partitions that are at their end, and returns how many offsets are left to read in all.

        The client never reports the end of a busy partition. Such a partition counts as at its end if it has
        been read up to where it ended one poll ago, and has few records beyond that.
        """
        left, paused = 0.0, self._merge.paused
        for partition, read_to in self._merge.read_to.items():
            before, (_, end) = self._known_ends.get(partition, -1), self._log_bounds(partition)
            self._known_ends[partition] = end
            left += max(end - read_to, 0) if end >= 0 else math.inf
            if 0 <= before <= read_to and end - read_to < LOOK_AHEAD and partition not in paused:
                self._merge.reach_end(partition, read_to)
        return left

    def _look_for_gap(self, partition: int, expected: int, found: int) -> None:
        """Reports records that retention deleted unread.

        Transaction markers and compaction also leave gaps in the offsets, but do not move the log's start.
        """
        if partition in self._new_to_group:
            self._new_to_group.remove(partition)
        elif found > expected and (first := self._log_bounds(partition)[0]) > expected:
            self._report.gap(partition, expected, min(first, found))

    def _log_bounds(self, partition: int) -> tuple[int, int]:
        """The partition's first and end offsets as of the last fetch. They are negative if unknown."""
        with contextlib.suppress(KafkaException):
            return self._consumer.get_watermark_offsets(TopicPartition(self._topic, partition), cached=True)
        return -1, -1

    def _places(self, partitions: list[int]) -> list[TopicPartition]:
        return [TopicPartition(self._topic, partition) for partition in partitions]


def _bookmark(place: TopicPartition) -> Bookmark:
    """The bookmark that was committed with an offset. One that an operator or release 0.2 set has none."""
    try:
        return msgspec.json.decode(place.metadata or "", type=Bookmark)
    except msgspec.DecodeError:
        return Bookmark()
