"""Deletes classes straight from the state topic, for workers that cannot restore it within their memory."""

import uuid
from collections.abc import Iterable, Mapping

from confluent_kafka import KafkaError, KafkaException, Message, Producer
from confluent_kafka.admin import AdminClient
from msgspec.structs import replace

from worker.errors import UserError
from worker.kafka.config import producer_config
from worker.kafka.connection import new_client
from worker.kafka.deadlines import call, closing
from worker.kafka.errors import translated
from worker.kafka.group_members import has_members
from worker.kafka.reading import read_committed
from worker.settings import Settings
from worker.state import POSITION_KEY, Checkpoint
from worker.state.records import encode_position, label_of

_TRANSACTION_S = 60
_RECORDS_BETWEEN_FLUSHES = 50_000


def prune_state(
    admin: AdminClient,
    settings: Settings,
    checkpoints: Mapping[int, Checkpoint],
    labels: Mapping[int, set[str]],
) -> None:
    """Deletes the classes that `labels` lists for each partition, in one transaction per partition."""
    for group in {checkpoint.position.group for checkpoint in checkpoints.values()}:
        _check_stopped(admin, settings, group)
    for partition, chosen in labels.items():
        if chosen:
            _prune_partition(admin, settings, partition, checkpoints[partition], chosen)


def _prune_partition(
    admin: AdminClient, settings: Settings, partition: int, checkpoint: Checkpoint, labels: set[str]
) -> None:
    topic, position = settings.state_topic, checkpoint.position
    keys = {
        key
        for _, records in read_committed(admin, settings, topic, [partition])
        for key in map(Message.key, records)
        if key and label_of(key) in labels
    }
    pruned = encode_position(replace(position, classes=position.classes - len(labels)))
    config = producer_config(settings, transactional_id=f"{position.group}-{uuid.uuid4().hex}")
    config["transaction.timeout.ms"] = 1000 * _TRANSACTION_S
    with (
        closing(new_client(Producer, config, settings)) as producer,
        translated(settings, f"write to {topic}"),
    ):
        call(
            "the transaction coordinator",
            _TRANSACTION_S,
            producer.init_transactions,
            settings.broker_timeout_s,
        )
        producer.begin_transaction()
        try:
            # A worker that starts after this write waits for the transaction to end before it restores.
            first = _write(producer, topic, partition, [(keys.pop(), None)])
            _check_stopped(admin, settings, position.group)
            if first != checkpoint.end:
                raise UserError(f"a worker has just written to {topic}: stop all the workers, and try again")
            _write(producer, topic, partition, [*dict.fromkeys(keys).items(), (POSITION_KEY, pruned)])
        except BaseException:
            call("the abort of a transaction", _TRANSACTION_S, producer.abort_transaction, _TRANSACTION_S)
            raise
        call("the commit of a transaction", _TRANSACTION_S, producer.commit_transaction, _TRANSACTION_S)


def _write(
    producer: Producer, topic: str, partition: int, records: Iterable[tuple[bytes, bytes | None]]
) -> int | None:
    """Sends the records, and returns the offset of the first."""
    offsets: list[int | None] = []

    def note(error: KafkaError | None, message: Message) -> None:
        if error:
            raise KafkaException(error)
        offsets.append(message.offset())

    for number, (key, value) in enumerate(records, 1):
        producer.produce(topic, value, key, partition, on_delivery=note)
        if number % _RECORDS_BETWEEN_FLUSHES == 0:
            producer.flush(_TRANSACTION_S)
    producer.flush(_TRANSACTION_S)
    return offsets[0] if offsets else None


def _check_stopped(admin: AdminClient, settings: Settings, group: str) -> None:
    if has_members(admin, settings, group):
        raise UserError(
            f"--offline changes the workers' state, and their group {group!r} still has members: stop them "
            "all and wait for their sessions to end, or leave out --offline if they are healthy"
        )
