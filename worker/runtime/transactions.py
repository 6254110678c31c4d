"""Writes records and input offsets to Kafka, all or nothing."""

import contextlib
import functools
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple

from confluent_kafka import KafkaError, KafkaException, Message, Producer, TopicPartition

from worker.kafka import deadlines
from worker.kafka.config import producer_config
from worker.kafka.connection import new_client
from worker.kafka.deadlines import Wait, call, observed
from worker.kafka.errors import Overdue, Remedy, remedy, user_error
from worker.records.record import Headers
from worker.runtime import logs
from worker.runtime.health import Health
from worker.runtime.recovery import NoCoordinator, StartOver
from worker.settings import Settings

_CALL_TIMEOUT_S = 5
# A dead worker's open transaction holds up its successor, and readers of the alerts, for this long.
_TRANSACTION_TIMEOUT_MS = 10_000
_OPEN_S = 10
_COORDINATOR = "the transaction coordinator"
_FIRST_ANSWER = f"{_COORDINATOR} (with under 3 brokers, check their transaction.state.log.replication.factor)"
BY_KEY = -1


class Write(NamedTuple):
    """Records for one topic, as (key, value)."""

    topic: str
    partition: int
    records: Sequence[tuple[bytes | None, bytes | None]]
    check: Callable[[int | None], None] | None = None
    """Is given the offset at which the first record landed, and may raise to abort the transaction."""
    headers: Headers | None = None
    """For each of the records."""


class Aborted(Exception):
    """The transaction was aborted, so the caller's memory is ahead of what Kafka holds."""


class Transactions:
    """A transactional producer with a deadline on every call.

    A transaction is open only within `commit`, so a crash or a lost partition seldom leaves one behind.
    Abandoning a call is safe: this producer is never used again, and its successor, which has the same
    transactional id, fences it and settles its transaction before any state is read.
    """

    def __init__(self, settings: Settings, transactional_id: str, health: Health) -> None:
        self._settings, self._health = settings, health
        config = producer_config(settings, transactional_id=transactional_id)
        config.setdefault("transaction.timeout.ms", _TRANSACTION_TIMEOUT_MS)
        self._producer = new_client(Producer, config, settings)
        self.timeout_s = float(config["transaction.timeout.ms"]) / 1000
        self._wait = Wait(_FIRST_ANSWER, _OPEN_S)
        self._landed: list[tuple[Callable[[int | None], None], int | None]] = []

    def open(self, topics: Iterable[str]) -> None:
        """Prepares to write to `topics`, and ends any transaction that an earlier session left open."""
        self._health.busy_with = f"waiting for {_COORDINATOR}"
        with observed(self._health.observe), self._handled("start transactions", NoCoordinator):
            # Otherwise the client learns of the brokers, and of each topic, only at a tick of its slow timer.
            with contextlib.suppress(KafkaException):
                for topic in topics:
                    call(
                        f"topic {topic}", _CALL_TIMEOUT_S, self._producer.list_topics, topic, _CALL_TIMEOUT_S
                    )
            self._wait = Wait(_FIRST_ANSWER, _OPEN_S)
            self._retry(self._producer.init_transactions)

    def commit(
        self,
        writes: Iterable[Write],
        offsets: list[TopicPartition],
        membership: Callable[[], object],
        first: Sequence[Write] = (),
    ) -> None:
        """Commits `writes` and the input's `offsets` in one transaction. Raises `Aborted` or `StartOver`.

        `membership` returns the group metadata, and is called as late as possible, because a rebalance
        outdates its answer. The writes in `first` are delivered and checked before any other is sent.
        """
        # Past its time-out the broker has ended the transaction, one way or the other.
        self._wait = Wait("a commit", self.timeout_s + deadlines.SLACK_S)
        with observed(self._observe), self._handled("commit"):
            call(_COORDINATOR, self.timeout_s, self._producer.begin_transaction)
            try:
                if first:
                    membership()  # an expelled worker must not write over its successor's claim
                    self._check(self._write(first))
                has_checks = self._write(writes)
            except KafkaException as failure:
                if failure.args[0].code() in (KafkaError._STATE, KafkaError._FATAL):
                    # An earlier record has failed, and only a transactional call raises the cause.
                    self._send_offsets(offsets, membership())
                raise
            self._send_offsets(offsets, membership())
            self._check(has_checks)
            self._retry(self._producer.commit_transaction)

    def poll(self) -> None:
        """Drains the producer's queue of log lines and errors."""
        self._wait = Wait(_COORDINATOR, self.timeout_s)
        with self._handled("commit"):
            self._producer.poll(0)

    def close(self) -> None:
        """Closes the producer, and drops unsent records so as not to wait for them."""
        with contextlib.suppress(KafkaException):
            # confluent-kafka has this flag backwards. With False it waits for every broker's thread, and
            # holds the GIL meanwhile, so that no deadline can end the wait.
            self._producer.purge(blocking=True)
        deadlines.close(self._producer)

    def _observe(self, wait: Wait) -> None:
        self._wait.count()
        self._health.observe_patiently(wait)

    def _write(self, writes: Iterable[Write]) -> bool:
        """Queues the records. Returns whether any of the writes has a check."""
        has_checks = False
        for topic, partition, records, check, headers in writes:
            produce = self._producer.produce
            if headers:
                produce = functools.partial(produce, headers=list(headers))
            report: tuple[Any, ...] = (self._delivery_callback(check),) if check and records else ()
            has_checks |= bool(report)
            for key, value in records:
                while True:
                    try:
                        produce(topic, value, key, partition, *report)
                        break
                    except BufferError:
                        self._wait.tick()
                        self._producer.poll(0.05)
                report = ()
        return has_checks

    def _delivery_callback(
        self, check: Callable[[int | None], None]
    ) -> Callable[[KafkaError | None, Message], None]:
        landed = self._landed

        def on_delivery(error: KafkaError | None, message: Message) -> None:
            if error is None:  # an error fails the transaction anyway
                landed.append((check, message.offset()))

        return on_delivery

    def _check(self, has_checks: bool) -> None:
        if not has_checks:
            return
        while self._producer.flush(0.05):
            self._wait.tick()
        try:
            for check, offset in self._landed:
                check(offset)
        except Exception:
            self._abort()
            raise
        finally:
            self._landed.clear()

    def _send_offsets(self, offsets: list[TopicPartition], membership: object) -> None:
        """Adds the offsets to the transaction. The broker refuses them from a member that was replaced.

        After a clean restart of the group's coordinator, this call never returns (librdkafka's issues 5456
        and 5511). So a retriable error starts the session over, and the call is not repeated.
        """
        send, timeout = self._producer.send_offsets_to_transaction, _CALL_TIMEOUT_S
        try:
            # It makes two requests, and each may take the whole time-out.
            call("the group's coordinator", 2 * timeout, send, offsets, membership, timeout)
        except KafkaException as failure:
            if remedy(failure.args[0]) is Remedy.RETRY:
                raise StartOver(user_error(failure.args[0], self._settings, "commit")) from None
            raise

    def _retry(self, method: Callable[[float], None]) -> None:
        """Repeats `method` after each retriable error, because a call that timed out may still succeed."""
        while True:
            try:
                return call(self._wait.what, _CALL_TIMEOUT_S, method, _CALL_TIMEOUT_S)
            except KafkaException as failure:
                if remedy(failure.args[0]) is not Remedy.RETRY:
                    raise
                logs.warning("waiting for the transaction coordinator", cause=failure.args[0].name())
            self._producer.poll(0.1)
            self._wait.tick()

    @contextlib.contextmanager
    def _handled(self, action: str, overdue: type[StartOver] = StartOver) -> Iterator[None]:
        try:
            yield
        except Overdue as late:
            raise overdue(str(late)) from None
        except KafkaException as failure:
            error = user_error(failure.args[0], self._settings, action)
            match remedy(failure.args[0]):
                case Remedy.ABORT:
                    self._abort()
                    raise Aborted(error) from None
                case Remedy.NEW_PRODUCER:
                    raise StartOver(error) from None
            with contextlib.suppress(StartOver):  # so that a successor need not wait for the time-out
                self._abort()
            raise error from None

    def _abort(self) -> None:
        self._wait = Wait("an abort", _CALL_TIMEOUT_S)
        try:
            self._retry(self._producer.abort_transaction)
        except KafkaException as failure:
            raise StartOver(user_error(failure.args[0], self._settings, "abort")) from None
        except Overdue as error:
            raise StartOver(str(error)) from None
        self._landed.clear()
