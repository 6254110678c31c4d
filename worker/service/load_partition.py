"""Restores one partition's processor from the state topic, and finds the offset to resume at."""

import collections
import dataclasses
import functools
from collections.abc import Callable, Iterator

from confluent_kafka import KafkaException, TopicPartition
from confluent_kafka.admin import AdminClient

from worker.errors import UserError
from worker.kafka.deadlines import Wait, call, closing
from worker.kafka.errors import MayPass, is_passing, translated
from worker.kafka.identity import is_same_source
from worker.kafka.reading import (
    HANGING,
    end_offsets,
    first_offsets,
    new_reader,
    partitions_of,
    read_committed,
)
from worker.processor import Processor
from worker.runtime import logs
from worker.service.handover import wait_for_handover
from worker.service.state_guard import StateGuard
from worker.settings import Settings
from worker.state import Checkpointer, StateDecoder

# The metadata of an offset that a worker committed. A tool that moves the offset drops it.
OWN_OFFSET = "cdm"
_ASK_AGAIN_S = 1
_NEW_CLIENT_AFTER_S = 15


@dataclasses.dataclass(frozen=True)
class Restored:
    checkpointer: Checkpointer
    guard: StateGuard
    group_offset: int | None
    start: int  # the first input offset to read
    end: int  # the input's end offset at the time of the restore
    gap: int  # input offsets that were deleted unread
    dismissals: collections.Counter[str] | None  # by label; None under settings that dismiss nothing


def load_partition(
    admin: AdminClient, settings: Settings, source_id: str, partition: int, tick: Callable[[], None]
) -> Restored:
    """Restores a partition. `tick` is called often, and may raise to cancel the restore."""
    _check_state_partition(admin, settings, partition)
    # The offset comes first: asking for it waits for the last owner's transaction, which may add state.
    group_offset, is_own = _settled_group_offset(settings, partition, tick)
    decoder, guard = _read_state(admin, settings, source_id, partition, tick)
    if is_own and decoder.position is None:
        logs.warning("state is missing", topic=settings.state_topic, partition=partition)
    checkpointer = decoder.finish(source_id)
    checkpointer.processor.prepare(lambda _share: tick())
    checkpoint = checkpointer.processor.next_offset
    first, end = _input_range(admin, settings, partition, checkpoint)
    # The checkpoint wins over the group's offset, which can expire or be moved.
    wanted = group_offset if checkpoint is None else checkpoint
    if wanted is None or wanted > end:
        wanted = first
    # Our own offset also counts the markers after the last record, and a gap that was already reported.
    read_to = max(wanted, group_offset or 0) if is_own else wanted
    start, gap = max(wanted, first), max(first - read_to, 0)
    return Restored(checkpointer, guard, group_offset, start, end, gap, _dismissals(checkpointer.processor))


def _dismissals(processor: Processor) -> collections.Counter[str] | None:
    if not processor.settings.method.confirms:
        return None
    return collections.Counter({s.label: s.dismissals for s in processor.monitors.statuses() if s.dismissals})


def _check_state_partition(admin: AdminClient, settings: Settings, partition: int) -> None:
    if partition not in partitions_of(admin, settings, settings.state_topic):
        raise MayPass(
            f"state topic {settings.state_topic} has no partition {partition}: run `cdm topics create`"
        )


def _settled_group_offset(
    settings: Settings, partition: int, tick: Callable[[], None]
) -> tuple[int | None, bool]:
    """The group's offset, and whether a worker committed it. Waits while a transaction has one pending."""
    place = TopicPartition(settings.samples_topic, partition)
    what = f"the group's offset for partition {partition}, which an open transaction may hold ({HANGING})"
    wait = Wait(what, _NEW_CLIENT_AFTER_S)
    with closing(new_reader(settings)) as reader, translated(settings, "read the group's offsets"):
        while True:
            tick()
            wait.tick()
            try:
                [found] = call(what, _ASK_AGAIN_S, reader.committed, [place], _ASK_AGAIN_S)
                if found.error:
                    raise KafkaException(found.error)
                return found.offset if found.offset >= 0 else None, found.metadata == OWN_OFFSET
            except KafkaException as failure:
                if not is_passing(failure.args[0]):
                    raise
            reader.poll(0.05)


def _read_state(
    admin: AdminClient, settings: Settings, source_id: str, partition: int, tick: Callable[[], None]
) -> tuple[StateDecoder, StateGuard]:
    """Reads the state partition. If another group wrote it, waits until that group has no members."""
    topic, gone = settings.state_topic, None

    def read(ends: dict[int, int]) -> Iterator[tuple[bytes | None, bytes | None]]:
        for _, records in read_committed(admin, settings, topic, [partition], end=ends, tick=tick):
            yield from ((record.key(), record.value()) for record in records)

    while True:
        ends = end_offsets(admin, settings, topic, [partition])
        decoder = StateDecoder(settings, partition)
        decoder.load(functools.partial(read, ends))
        _check_source(decoder, settings, source_id)
        owner = position.group if (position := decoder.position) else None
        if owner is not None and owner not in (settings.group_id, gone):
            wait_for_handover(admin, settings, owner, tick)
            gone = owner  # and read again, as it may have committed since
        elif owner == settings.group_id or ends == end_offsets(admin, settings, topic, [partition]):
            return decoder, StateGuard(settings, partition, ends[partition], owner)
        else:
            gone = None


def _check_source(decoder: StateDecoder, settings: Settings, source_id: str) -> None:
    position = decoder.position
    # A checkpoint with no offset is only a claim, and fits any topic.
    if position and position.next_offset is not None and not is_same_source(position.source, source_id):
        raise UserError(
            f"state topic {settings.state_topic} belongs to samples topic {position.source}, not to "
            f"{source_id}, which is another topic or was created again: set CDM_STATE_TOPIC to a new topic, "
            "or delete this one, then run `cdm topics create`"
        )


def _input_range(
    admin: AdminClient, settings: Settings, partition: int, checkpoint: int | None
) -> tuple[int, int]:
    topic = settings.samples_topic
    partitions_of(admin, settings, topic)  # or the client may not know of a partition just added
    first = first_offsets(admin, settings, topic, [partition])[partition]
    end = end_offsets(admin, settings, topic, [partition])[partition]
    if checkpoint is not None and checkpoint > end:
        raise UserError(
            f"partition {partition} of {topic} ends at offset {end}, before its checkpoint at {checkpoint}, "
            "so Kafka has lost records: set CDM_STATE_TOPIC to a new topic, then run `cdm topics create`"
        )
    return first, end
