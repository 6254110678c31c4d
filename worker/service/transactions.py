"""Writes records and input offsets to Kafka, all or nothing."""

import contextlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple

from confluent_kafka import KafkaError, KafkaException, Producer, TopicPartition

from worker.kafka.config import producer_config
from worker.kafka.connection import new_client
from worker.kafka.errors import Remedy, remedy, user_error
from worker.service import logs
from worker.service.health import Health
from worker.settings import Settings

_CALL_TIMEOUT_S = 5
# A dead worker's open transaction holds up its successor, and readers of the alerts, for this long.
_TRANSACTION_TIMEOUT_MS = 10_000
BY_KEY = -1


class Write(NamedTuple):
    """Records for one topic, as (key, value)."""

    topic: str
    partition: int
    records: Sequence[tuple[bytes | None, bytes | None]]


class Aborted(Exception):
    """Nothing of the transaction counts, so memory is ahead of Kafka."""


class StartOver(Exception):
    """The clients are beyond use, and a transaction may or may not have counted. Only a restore can tell."""


class Transactions:
    """A transaction is open only within `commit`, so a crash or a lost partition seldom leaves one behind."""

    def __init__(self, settings: Settings, transactional_id: str, health: Health) -> None:
        self._settings, self._health = settings, health
        config = producer_config(settings, transactional_id=transactional_id)
        config.setdefault("transaction.timeout.ms", _TRANSACTION_TIMEOUT_MS)
        self._producer = new_client(Producer, config, settings)

    def open(self) -> None:
        """Also ends whatever transaction this process left open before starting over."""
        # Otherwise the client learns of the brokers, and of each topic, only at a tick of its slow timer.
        with contextlib.suppress(KafkaException):
            for topic in (
                self._settings.state_topic,
                self._settings.alerts_topic,
                self._settings.dead_letter_topic,
            ):
                self._producer.list_topics(topic, _CALL_TIMEOUT_S)
        with self._handled("start transactions"):
            self._retry(self._producer.init_transactions, self._health.beat_or_stop)

    def commit(
        self, writes: Iterable[Write], offsets: list[TopicPartition], membership: Callable[[], object]
    ) -> None:
        """`membership` gives the group metadata. It is asked late, as a rebalance outdates its answer."""
        with self._handled("commit"):
            self._producer.begin_transaction()
            try:
                self._write(writes)
            except KafkaException as failure:
                if failure.args[0].code() in (KafkaError._STATE, KafkaError._FATAL):
                    # An earlier record has failed, and only a transactional call raises the cause.
                    self._send_offsets(offsets, membership())
                raise
            self._send_offsets(offsets, membership())
            self._retry(self._producer.commit_transaction)

    def poll(self) -> None:
        """Drains the producer's queue of log lines and errors."""
        with self._handled("commit"):
            self._producer.poll(0)

    def close(self) -> None:
        """Drops what is unsent, which would otherwise be waited for."""
        with contextlib.suppress(KafkaException):
            self._producer.purge(blocking=False)

    def _write(self, writes: Iterable[Write]) -> None:
        produce = self._producer.produce
        for topic, partition, records in writes:
            for key, value in records:
                while True:
                    try:
                        produce(topic, value, key, partition)
                        break
                    except BufferError:
                        self._health.beat_or_give_up()
                        self._producer.poll(0.05)

    def _send_offsets(self, offsets: list[TopicPartition], membership: object) -> None:
        """The fence: the broker refuses offsets from a member whose generation has passed."""
        self._retry(lambda timeout: self._producer.send_offsets_to_transaction(offsets, membership, timeout))

    def _retry(self, call: Callable[[float], None], tick: Callable[[], None] | None = None) -> None:
        """A call that timed out may yet succeed, so it is repeated and never taken for a failure."""
        while True:
            try:
                return call(_CALL_TIMEOUT_S)
            except KafkaException as failure:
                if remedy(failure.args[0]) is not Remedy.RETRY:
                    raise
                logs.warning("waiting for the transaction coordinator", cause=failure.args[0].name())
            self._producer.poll(0.1)
            (tick or self._health.beat_or_give_up)()

    @contextlib.contextmanager
    def _handled(self, action: str) -> Iterator[None]:
        try:
            yield
        except KafkaException as failure:
            error = user_error(failure.args[0], self._settings, action)
            match remedy(failure.args[0]):
                case Remedy.ABORT:
                    self._abort()
                    raise Aborted(error) from None
                case Remedy.NEW_PRODUCER:
                    raise StartOver(error) from None
            with contextlib.suppress(KafkaException):  # so that a successor need not wait for the time-out
                self._producer.abort_transaction(_CALL_TIMEOUT_S)
            raise error from None

    def _abort(self) -> None:
        try:
            self._retry(self._producer.abort_transaction)
        except KafkaException as failure:
            raise StartOver(user_error(failure.args[0], self._settings, "abort")) from None
