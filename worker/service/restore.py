"""Brings one partition's state back from Kafka."""

import contextlib
import dataclasses
from collections.abc import Callable

from confluent_kafka import KafkaException, TopicPartition
from confluent_kafka.admin import AdminClient

from worker.errors import UserError
from worker.kafka.errors import BrokerAway, MayPass, translated
from worker.kafka.reading import end_offsets, first_offsets, new_reader, partitions_of, read_committed
from worker.service.handover import wait_for_handover
from worker.settings import Settings
from worker.state import Checkpointer, Restorer

_ASK_AGAIN_S = 1


@dataclasses.dataclass(frozen=True)
class Restored:
    checkpointer: Checkpointer
    group_offset: int | None
    start: int  # the first input offset to read
    gap: int  # input offsets that were deleted unread


def restore(
    admin: AdminClient, settings: Settings, source_id: str, partition: int, tick: Callable[[], None]
) -> Restored:
    """`tick` is called often, and may raise to give up."""
    _check_state_partition(admin, settings, partition)
    # In this order: only when the last owner's transaction has ended does the state's end stand still.
    group_offset = _settled_group_offset(settings, partition, tick)
    restorer = _read_state(admin, settings, source_id, partition, tick)
    if (position := restorer.position) and position.group != settings.group_id:
        wait_for_handover(admin, settings, position.group, tick)
        restorer = _read_state(admin, settings, source_id, partition, tick)  # it may have committed since
    checkpointer = restorer.finish(source_id)
    checkpointer.processor.prepare(lambda _share: tick())
    start, gap = _start(admin, settings, partition, checkpointer.processor.next_offset, group_offset)
    return Restored(checkpointer, group_offset, start, gap)


def _check_state_partition(admin: AdminClient, settings: Settings, partition: int) -> None:
    if partition not in partitions_of(admin, settings, settings.state_topic):
        raise MayPass(
            f"state topic {settings.state_topic} has no partition {partition}: run `cdm topics create`"
        )


def _settled_group_offset(settings: Settings, partition: int, tick: Callable[[], None]) -> int | None:
    """The broker withholds its answer while a transaction has an offset pending for the partition."""
    place = TopicPartition(settings.samples_topic, partition)
    with contextlib.closing(new_reader(settings)) as reader:
        while True:
            tick()
            with contextlib.suppress(BrokerAway), translated(settings, "read the group's offsets"):
                [found] = reader.committed([place], _ASK_AGAIN_S)
                if found.error:
                    raise KafkaException(found.error)
                return found.offset if found.offset >= 0 else None
            reader.poll(0.05)


def _read_state(
    admin: AdminClient, settings: Settings, source_id: str, partition: int, tick: Callable[[], None]
) -> Restorer:
    restorer = Restorer(settings, partition)
    for _, records in read_committed(admin, settings, settings.state_topic, [partition], tick=tick):
        for record in records:
            restorer.add(record.key(), record.value())
    if restorer.source_id not in (None, source_id):
        raise UserError(
            f"state topic {settings.state_topic} belongs to samples topic {restorer.source_id}, not to "
            f"{source_id}, which is another topic or was created again: set CDM_STATE_TOPIC to a new topic, "
            "or delete this one, then run `cdm topics create`"
        )
    return restorer


def _start(
    admin: AdminClient, settings: Settings, partition: int, checkpoint: int | None, group_offset: int | None
) -> tuple[int, int]:
    """The checkpoint wins over the group's offset, which can expire or be moved."""
    topic = settings.samples_topic
    partitions_of(admin, settings, topic)  # or the client may not know of a partition just added
    first = first_offsets(admin, settings, topic, [partition])[partition]
    end = end_offsets(admin, settings, topic, [partition])[partition]
    if checkpoint is not None and checkpoint > end:
        raise UserError(
            f"partition {partition} of {topic} ends at offset {end}, before its checkpoint at {checkpoint}, "
            "so Kafka has lost records: set CDM_STATE_TOPIC to a new topic, then run `cdm topics create`"
        )
    wanted = group_offset if checkpoint is None else checkpoint
    if wanted is None or wanted > end:
        return first, 0
    return max(wanted, first), max(first - wanted, 0)
