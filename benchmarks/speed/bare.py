"""The loops that the worker and ingest are compared with. Each prints its CPU seconds a record.

They use the same client settings as the worker and ingest, and leave out the first tenth of the records.
"""

import sys
import time
from collections.abc import Callable

from confluent_kafka import Consumer, Message, Producer
from confluent_kafka.serialization import MessageField, SerializationContext

from worker.kafka.config import consumer_config, producer_config
from worker.settings import Settings, load_settings

Handler = Callable[[list[Message]], None]
_TIMEOUT_S = 60


def _fetch_values(batch: list[Message]) -> None:
    for message in batch:
        message.value()


def _deserialising(kind: str, settings: Settings, topic: str) -> Handler:
    from benchmarks.speed.registry_records import deserialiser

    deserialise, context = deserialiser(kind, settings), SerializationContext(topic, MessageField.VALUE)

    def handle(batch: list[Message]) -> None:
        for message in batch:
            deserialise(message.value(), context)

    return handle


class _Copier:
    """Copies each record unread to the samples topic, in a transaction for each commit interval."""

    def __init__(self, settings: Settings, consumer: Consumer) -> None:
        self._settings, self._consumer = settings, consumer
        self._producer = Producer(producer_config(settings, transactional_id=settings.group_id))
        self._producer.list_topics(settings.samples_topic, _TIMEOUT_S)
        self._producer.init_transactions(_TIMEOUT_S)
        self._producer.begin_transaction()
        self._committed_at = time.monotonic()

    def __call__(self, batch: list[Message]) -> None:
        produce, topic = self._producer.produce, self._settings.samples_topic
        for message in batch:
            produce(topic, message.value(), message.key())
        is_due = 1000 * (time.monotonic() - self._committed_at) >= self._settings.commit_interval_ms
        if batch and (is_due or len(self._producer) > 80_000):  # its queue holds 100,000
            self.commit()

    def commit(self) -> None:
        consumer, producer = self._consumer, self._producer
        offsets = consumer.position(consumer.assignment())
        producer.send_offsets_to_transaction(offsets, consumer.consumer_group_metadata(), _TIMEOUT_S)
        producer.commit_transaction(_TIMEOUT_S)
        producer.begin_transaction()
        self._committed_at = time.monotonic()


def main(topic: str, total: int, work: str) -> None:
    """`work` is "read", "copy", or a kind of schema, whose values confluent-kafka then deserialises."""
    settings = load_settings()
    consumer = Consumer(consumer_config(settings, auto_offset_reset="earliest"))
    handle: Handler = _fetch_values
    if work != "read":
        handle = _Copier(settings, consumer) if work == "copy" else _deserialising(work, settings, topic)
    consumer.subscribe([topic])
    read = first = 0
    while read < total:
        if not first and read >= total // 10:
            first, started = read, time.process_time()
        handle(batch := consumer.consume(min(10_000, total - read), 0.05))
        read += len(batch)
    if isinstance(handle, _Copier):
        handle.commit()
    print((time.process_time() - started) / (read - first))
    consumer.close()


if __name__ == "__main__":
    main(sys.argv[1], int(sys.argv[2]), sys.argv[3])
