"""Reads the workers' last checkpoints while they go on writing."""

from dataclasses import dataclass

from confluent_kafka import Message
from confluent_kafka.admin import AdminClient

from cdm.status import ClassStatus
from worker.kafka.reading import read_committed
from worker.settings import Settings
from worker.state import POSITION_KEY, Position, Restorer, StateError

_READS = 3


@dataclass(frozen=True)
class Checkpoint:
    position: Position
    """With the settings of the worker that wrote it, which need not be this command's."""
    classes: dict[str, ClassStatus]


def read_checkpoints(admin: AdminClient, settings: Settings) -> dict[int, Checkpoint]:
    """By partition, for those that have any state."""
    for _ in range(_READS - 1):
        try:
            return _read(admin, settings)
        except StateError:
            continue  # compaction may have dropped a record for a newer one beyond where we stopped
    return _read(admin, settings)


def _read(admin: AdminClient, settings: Settings) -> dict[int, Checkpoint]:
    readers: dict[int, CheckpointReader] = {}
    for partition, records in read_committed(admin, settings, settings.state_topic):
        if partition not in readers:
            readers[partition] = CheckpointReader(settings, partition)
        readers[partition].add(records)
    return {partition: readers[partition].finish() for partition in sorted(readers)}


class CheckpointReader:
    """Stops at the last position record, which ends a checkpoint: the log's end may fall within one."""

    def __init__(self, settings: Settings, partition: int) -> None:
        self._restorer = Restorer(settings, partition)
        self._unconfirmed: dict[bytes | None, bytes | None] = {}
        self._place = f"partition {partition} of {settings.state_topic}"

    def add(self, records: list[Message]) -> None:
        for record in records:
            self._unconfirmed[record.key()] = record.value()
            if record.key() == POSITION_KEY:
                for key, value in self._unconfirmed.items():
                    self._restorer.add(key, value)
                self._unconfirmed.clear()

    def finish(self) -> Checkpoint:
        position = self._restorer.position
        if position is None:
            raise StateError(f"{self._place} holds no checkpoint of a worker: check CDM_STATE_TOPIC")
        statuses = self._restorer.finish(position.source).processor.status()
        return Checkpoint(position, {status.label: status for status in statuses})
