"""One membership of the consumer group: poll, process, commit."""

import contextlib
import time

from confluent_kafka import Consumer, KafkaError, Message

from worker.kafka.batching import FIRST_BATCH_SIZE, next_batch_size
from worker.kafka.client_log import redacted
from worker.kafka.config import consumer_config, uses_newer_protocol
from worker.kafka.connection import new_client
from worker.kafka.errors import is_lasting, translated, user_error
from worker.kafka.reading import split_errors
from worker.service import logs
from worker.service.assignment import Assignment
from worker.service.health import Health
from worker.service.listener import Listener
from worker.service.reporter import Reporter
from worker.service.restoration import Restorations
from worker.service.transactions import StartOver, Transactions
from worker.service.watch import Watch
from worker.settings import Settings

# A batch that does not fill is handed over after this long.
_POLL_S = 0.05
# A storm of alerts must not become a storm of transactions.
_LEAST_COMMIT_GAP_S = 0.1
_CHORES_EVERY_S = 0.5
# The client's 45 s would leave a killed worker's partitions unwatched for that long.
_CLASSIC_DEFAULTS = {"session.timeout.ms": 10_000, "heartbeat.interval.ms": 1000}


class Session:
    def __init__(
        self,
        settings: Settings,
        transactions: Transactions,
        restorations: Restorations,
        health: Health,
        reporter: Reporter,
        watch: Watch,
    ) -> None:
        self._settings, self._transactions = settings, transactions
        self._health, self._reporter, self._watch = health, reporter, watch
        self._consumer = _group_consumer(settings)
        self._assignment = Assignment(settings, self._consumer, transactions, restorations, reporter)
        self._listener = Listener(self._assignment)
        self._batch_size = FIRST_BATCH_SIZE
        self._committed_at = self._all_committed_at = self._chores_at = time.monotonic()

    def run(self) -> None:
        """Returns, with all committed, when asked to stop. If it raises, the rest is forgotten."""
        listener, topic = self._listener, self._settings.samples_topic
        with translated(self._settings, f"read topic {topic}"), contextlib.closing(self._consumer):
            try:
                self._consumer.subscribe(
                    [topic],
                    on_assign=listener.on_assign,
                    on_revoke=listener.on_revoke,
                    on_lost=listener.on_lost,
                )
                while not self._health.stop.is_set():
                    self._turn()
                self._assignment.commit()
            finally:
                self._assignment.close()  # first, or the revoke that comes with leaving would commit

    def _turn(self) -> None:
        self._health.beat()
        self._assignment.advance()
        self._health.busy_with = self._assignment.busy_with
        records, events = split_errors(self._consumer.consume(self._batch_size, _POLL_S))
        self._batch_size = next_batch_size(self._batch_size, records)
        self._listener.raise_failure()
        for message, error in events:
            self._on_event(message, error)
        self._assignment.process(records)
        self._commit_if_due()
        if time.monotonic() - self._chores_at > _CHORES_EVERY_S:
            self._chores()

    def _commit_if_due(self) -> None:
        """Between intervals, an alert commits its own partition alone: the others' checkpoints can wait."""
        tasks, now = self._assignment.tasks, time.monotonic()
        interval_is_over = (now - self._all_committed_at) * 1000 >= self._settings.commit_interval_ms
        if interval_is_over and any(task.has_uncommitted for task in tasks):
            self._assignment.commit()
            self._all_committed_at = time.monotonic()
        elif now - self._committed_at >= _LEAST_COMMIT_GAP_S and any(task.is_urgent for task in tasks):
            self._assignment.commit(only_urgent=True)
        else:
            return
        self._committed_at = time.monotonic()
        self._reporter.survey(self._assignment.tasks)

    def _on_event(self, message: Message, error: KafkaError) -> None:
        if error.code() == KafkaError._AUTO_OFFSET_RESET:
            # The fetcher has stopped for good. Assigning it anew could pass for the answer to a pending
            # rebalance, so leave the group instead: the next restore measures the gap and goes on.
            self._assignment.commit()
            raise StartOver(f"partition {message.partition()} no longer holds offset {message.offset()}")
        if error.code() == KafkaError._MAX_POLL_EXCEEDED:
            raise StartOver("the loop stood still for longer than max.poll.interval.ms")
        if is_lasting(error):
            raise user_error(error, self._settings, f"read topic {self._settings.samples_topic}")
        logs.warning("consumer error", code=error.name(), cause=redacted(error.str(), self._settings))

    def _chores(self) -> None:
        self._chores_at = time.monotonic()
        self._watch.raise_failure()
        self._transactions.poll()
        self._reporter.survey(self._assignment.tasks)
        self._reporter.measure_lag(self._consumer, self._assignment.tasks)


def _group_consumer(settings: Settings) -> Consumer:
    defaults = {} if uses_newer_protocol(settings) else _CLASSIC_DEFAULTS
    return new_client(Consumer, defaults | consumer_config(settings), settings)
