"""Reads the latest checkpoints from the state topic, while the workers keep writing to it."""

import time

from confluent_kafka import Message
from confluent_kafka.admin import AdminClient

from worker.clients import Notify
from worker.kafka.deadlines import Wait
from worker.kafka.errors import Overdue
from worker.kafka.reading import end_offsets, open_transaction, partitions_of, read_committed, stable_offsets
from worker.settings import Settings
from worker.state import POSITION_KEY, Checkpoint, StateError, SummaryDecoder

_READS = 3
_LOOK_AGAIN_S = 0.05


def read_checkpoints(
    admin: AdminClient, settings: Settings, on_outdated: Notify | None = None
) -> dict[int, Checkpoint]:
    """The latest checkpoint of each partition that has state.

    A hanging transaction hides all later checkpoints, which raises Overdue. If `on_outdated` is given, it is
    called with a message instead, and the checkpoints from before that transaction are returned.
    """
    for _ in range(_READS - 1):
        try:
            return _read(admin, settings, on_outdated)
        except StateError:
            continue  # compaction may have dropped a record for a newer one beyond where we stopped
    return _read(admin, settings, on_outdated)


def _read(admin: AdminClient, settings: Settings, on_outdated: Notify | None) -> dict[int, Checkpoint]:
    readers: dict[int, CheckpointReader] = {}
    ends = _readable_ends(admin, settings, on_outdated)
    for partition, records in read_committed(admin, settings, settings.state_topic, ends, end=ends):
        if partition not in readers:
            readers[partition] = CheckpointReader(settings, partition)
        readers[partition].add(records)
    return {partition: readers[partition].finish(ends[partition]) for partition in sorted(readers)}


def _readable_ends(admin: AdminClient, settings: Settings, on_outdated: Notify | None) -> dict[int, int]:
    """The ends of the state topic, once the commits that are under way there have finished."""
    topic = settings.state_topic
    ends = end_offsets(admin, settings, topic, partitions_of(admin, settings, topic))
    wait = Wait("", settings.broker_timeout_s)
    while True:
        stable = stable_offsets(admin, settings, topic, ends)
        if not (blocked := [partition for partition in sorted(ends) if stable[partition] < ends[partition]]):
            return ends
        wait.what = open_transaction(topic, blocked[0], stable[blocked[0]])
        try:
            wait.tick()
        except Overdue as overdue:
            if on_outdated is None:
                raise
            on_outdated(f"{overdue}; the checkpoints before it may be out of date")
            return stable
        time.sleep(_LOOK_AGAIN_S)


class CheckpointReader:
    """Decodes a partition up to its last position record, as the log may end in mid-checkpoint."""

    def __init__(self, settings: Settings, partition: int) -> None:
        self._decoder = SummaryDecoder(settings, partition)
        self._unconfirmed: dict[bytes | None, bytes | None] = {}
        self._place = f"partition {partition} of {settings.state_topic}"

    def add(self, records: list[Message]) -> None:
        for record in records:
            self._unconfirmed[record.key()] = record.value()
            if record.key() == POSITION_KEY:
                for key, value in self._unconfirmed.items():
                    self._decoder.add(key, value)
                self._unconfirmed.clear()

    def finish(self, end: int) -> Checkpoint:
        position = self._decoder.position
        if position is None:
            raise StateError(f"{self._place} holds no checkpoint of a worker: check CDM_STATE_TOPIC")
        return self._decoder.summary(position, end)
