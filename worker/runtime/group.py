"""Creates a consumer for a group, interprets its events, and checks its membership before a commit."""

from confluent_kafka import Consumer, KafkaError, Message

from worker.kafka.client_log import redacted
from worker.kafka.config import Config, consumer_config, uses_newer_protocol
from worker.kafka.connection import new_client
from worker.kafka.errors import is_lasting, user_error
from worker.runtime import logs
from worker.runtime.recovery import StartOver
from worker.settings import Settings

Events = list[tuple[Message, KafkaError]]

# The default session time-out, 45 s, would leave a killed worker's partitions unwatched for that long.
_CLASSIC_DEFAULTS = {"session.timeout.ms": 10_000, "heartbeat.interval.ms": 1000}


def group_consumer(settings: Settings, defaults: Config | None = None, **own: object) -> Consumer:
    """The user's CDM_KAFKA_* properties override `defaults`, and `own` overrides those."""
    defaults = ({} if uses_newer_protocol(settings) else _CLASSIC_DEFAULTS) | (defaults or {})
    config = consumer_config(settings, enable_partition_eof=True, **own)
    return new_client(Consumer, defaults | config, settings)


def ends_reached(events: Events) -> dict[int, int]:
    """The offset of each end-of-partition event. It may lie past transaction markers and aborted records."""
    return {
        message.partition() or 0: message.offset() or 0
        for message, error in events
        if error.code() == KafkaError._PARTITION_EOF
    }


def has_lost_place(events: Events) -> bool:
    """Whether the consumer asked for an offset that a partition no longer holds."""
    return any(error.code() == KafkaError._AUTO_OFFSET_RESET for _, error in events)


def raise_failures(events: Events, settings: Settings, topic: str) -> None:
    """Raises `StartOver` for what a new client can mend, and `UserError` for what it cannot."""
    for message, error in events:
        if error.code() == KafkaError._AUTO_OFFSET_RESET:
            # The fetcher has stopped for good. Assigning it anew could pass for the answer to a pending
            # rebalance, so leave the group instead.
            raise StartOver(f"partition {message.partition()} no longer holds offset {message.offset()}")
        if error.code() == KafkaError._MAX_POLL_EXCEEDED:
            raise StartOver("the loop stood still for longer than max.poll.interval.ms")
        if is_lasting(error):
            raise user_error(error, settings, f"read topic {topic}")
        if error.code() != KafkaError._PARTITION_EOF:
            logs.warning("consumer error", code=error.name(), cause=redacted(error.str(), settings))


def metadata_of(consumer: Consumer, member_id: str | None) -> object:
    """The group metadata for a commit. Raises `StartOver` unless the consumer still is `member_id`.

    A client that is expelled during a rebalance reports the loss of its partitions late. Meanwhile it could
    rejoin under a new member id, and the broker would accept offsets for partitions that it no longer owns.
    """
    metadata = consumer.consumer_group_metadata()
    if not member_id or consumer.memberid() != member_id:
        raise StartOver("this process was expelled from the consumer group")
    return metadata
