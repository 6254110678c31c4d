"""Writes records to the samples topic, and counts those that Kafka has confirmed."""

import math
from typing import NamedTuple

from confluent_kafka import KafkaError, KafkaException, Message, Producer

from worker.errors import UserError
from worker.kafka.config import producer_config
from worker.kafka.connection import new_client
from worker.kafka.deadlines import SLACK_S, Wait, call
from worker.kafka.errors import is_fatal, translated, user_error
from worker.records.limits import MAX_RECORD_BYTES
from worker.records.record import CONTROL_HEADER, Headers
from worker.settings import Settings

BY_KEY = -1
NOW = 0
_POLL_S = 0.1
_FATAL_EVENT_S = 1
_RECORDS_BETWEEN_POLLS = 1000


class Outgoing(NamedTuple):
    key: str | bytes | None
    value: bytes
    timestamp: int = NOW
    headers: Headers | None = None
    partition: int = BY_KEY


class Sender:
    """Records count as sent only once `flush` has returned. Any failure is a UserError."""

    def __init__(self, settings: Settings, record_bytes: int = MAX_RECORD_BYTES) -> None:
        self.queued = 0
        self.delivered = 0
        self._settings = settings
        self._action = f"write to topic {settings.samples_topic}"
        self._failure: KafkaError | None = None
        defaults = {
            # The client's default, five minutes, would look like a hang.
            "message.timeout.ms": int(4000 * min(max(settings.broker_timeout_s, 0.25), 10**5)),
            "queue.buffering.max.kbytes": 32 * 1024,
            "batch.size": record_bytes,  # a topic's limit applies to whole batches
        }
        config = defaults | producer_config(settings)
        self._producer = new_client(Producer, config, settings)
        # Wait a little longer than the client's own time-out, whose error says more. 0 means no time-out.
        given = config.get("delivery.timeout.ms", config["message.timeout.ms"])
        self._patience = int(given) / 1000 + SLACK_S if int(given) else math.inf
        self._wait: Wait | None = None
        topic, timeout = settings.samples_topic, settings.broker_timeout_s
        with translated(settings, self._action):  # otherwise the client asks only after a second
            call(f"the partitions of topic {topic}", timeout, self._producer.list_topics, topic, timeout)

    def send(self, record: Outgoing, partition: int = BY_KEY, *, control: bool = False) -> None:
        """Queues a record. `partition` overrides the record's own, and `control` adds the control header."""
        if control:
            record = record._replace(headers=[(CONTROL_HEADER, b"")])
        while not self._enqueue(record, record.partition if partition == BY_KEY else partition):
            self._poll(_POLL_S)
            self._keep_waiting()
        self.queued += 1
        if self.queued % _RECORDS_BETWEEN_POLLS == 0:
            self._poll(0)

    def flush(self) -> None:
        with translated(self._settings, self._action):
            while self._producer.flush(_POLL_S):
                self._keep_waiting()
        self._poll(0)

    def _keep_waiting(self) -> None:
        """Raises `Overdue` if the broker has answered for no record during the whole time-out."""
        if self._wait is None:
            what = f"Kafka to confirm the records sent to topic {self._settings.samples_topic}"
            self._wait = Wait(what, self._patience)
        self._wait.tick()

    def _enqueue(self, record: Outgoing, partition: int) -> bool:
        try:
            self._producer.produce(
                self._settings.samples_topic,
                record.value,
                record.key,
                partition,
                on_delivery=self._on_delivery,
                timestamp=record.timestamp,
                headers=list(record.headers) if record.headers else None,
            )
        except BufferError:
            if not len(self._producer):
                raise UserError("a record does not fit CDM_KAFKA_QUEUE_BUFFERING_MAX_KBYTES") from None
            return False
        except KafkaException as error:
            if is_fatal(error.args[0]):  # the cause of a fatal error comes as an event
                self._poll(_FATAL_EVENT_S)
            raise user_error(error.args[0], self._settings, self._action) from None
        return True

    def _poll(self, seconds: float) -> None:
        with translated(self._settings, self._action):
            self._producer.poll(seconds)
        if self._failure is not None:
            raise user_error(self._failure, self._settings, self._action)

    def _on_delivery(self, error: KafkaError | None, _message: Message) -> None:
        self._wait = None
        if error is None:
            self.delivered += 1
        elif self._failure is None:
            self._failure = error
