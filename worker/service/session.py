"""One membership of the consumer group: poll, process, commit."""

import time

from confluent_kafka import Message

from worker.kafka.batching import FIRST_BATCH_SIZE, next_batch_size
from worker.kafka.errors import translated
from worker.kafka.reading import split_errors
from worker.service.assignment import Assignment
from worker.service.commit_size import CommitSize
from worker.service.group import ends_reached, has_lost_place, raise_failures
from worker.service.group import group_consumer as _group_consumer
from worker.service.health import Health
from worker.service.listener import Listener
from worker.service.progress import JOINING, ProgressCheck
from worker.service.reporter import Reporter
from worker.service.restore_pool import RestorePool
from worker.service.topic_watcher import TopicWatcher
from worker.service.transactions import Transactions
from worker.settings import Settings

# A batch that does not fill is handed over after this long.
_POLL_S = 0.05
# A storm of alerts must not become a storm of transactions.
_LEAST_COMMIT_GAP_S = 0.1
_CHORES_EVERY_S = 0.5


class WorkerSession:
    def __init__(
        self,
        settings: Settings,
        transactions: Transactions,
        restorations: RestorePool,
        health: Health,
        reporter: Reporter,
        watch: TopicWatcher,
        size: CommitSize,
    ) -> None:
        self._settings, self._transactions = settings, transactions
        self._health, self._reporter, self._watch = health, reporter, watch
        self._consumer = _group_consumer(settings)
        self._assignment = Assignment(settings, self._consumer, transactions, restorations, reporter, size)
        self._progress = ProgressCheck(settings, self._consumer, health, watch)
        self._problem: str | None = JOINING
        self._size, self._pending_bytes = size, 0
        self._listener = Listener(self._assignment)
        self._batch_size = FIRST_BATCH_SIZE
        self._committed_at = self._all_committed_at = self._chores_at = time.monotonic()

    def run(self) -> None:
        """Returns, with all committed, when asked to stop. If it raises, the rest is forgotten."""
        listener, topic = self._listener, self._settings.samples_topic
        with translated(self._settings, f"read topic {topic}"):
            try:
                listener.subscribe(self._consumer, topic)
                while not self._health.stop.is_set():
                    self._turn()
                self._assignment.commit()
            finally:
                self._assignment.close()
                listener.close(self._consumer)

    def _turn(self) -> None:
        self._health.beat()
        self._assignment.advance()
        self._health.busy_with = self._problem or self._assignment.busy_with
        messages = self._consumer.consume(self._batch_size, _POLL_S)
        self._progress.polled(full=len(messages) == self._batch_size)
        records, events = split_errors(messages)
        self._listener.raise_failure()
        if has_lost_place(events):
            self._assignment.commit()  # what was read may be gone too
        raise_failures(events, self._settings, self._settings.samples_topic)
        self._assignment.process(records, ends_reached(events))
        self._commit_if_due(is_full=self._measure(records))
        if self._problem or time.monotonic() - self._chores_at > _CHORES_EVERY_S:
            self._chores()

    def _measure(self, records: list[Message]) -> bool:
        """Whether there is as much to write as one commit may. No one batch should add more than that."""
        if not records:
            return False
        before, limit = self._pending_bytes, self._size.limit()
        self._pending_bytes = sum(task.pending_bytes for task in self._assignment.tasks)
        fitting = 1 + len(records) * limit // max(self._pending_bytes - before, 1)
        self._batch_size = min(next_batch_size(self._batch_size, records), fitting)
        return self._pending_bytes >= limit

    def _commit_if_due(self, *, is_full: bool) -> None:
        """Between intervals, an alert commits its own partition alone: the others' checkpoints can wait."""
        tasks, now = self._assignment.tasks, time.monotonic()
        interval_is_over = (now - self._all_committed_at) * 1000 >= self._settings.commit_interval_ms
        if is_full or (interval_is_over and any(task.has_uncommitted for task in tasks)):
            self._assignment.commit()
            self._all_committed_at = time.monotonic()
        elif now - self._committed_at >= _LEAST_COMMIT_GAP_S and any(task.is_urgent for task in tasks):
            self._assignment.commit(only_urgent=True)
        else:
            return
        self._committed_at = time.monotonic()
        self._pending_bytes = sum(task.pending_bytes for task in self._assignment.tasks)
        self._reporter.survey(self._assignment.tasks)

    def _chores(self) -> None:
        self._chores_at = time.monotonic()
        self._watch.raise_failure()
        self._transactions.poll()
        positions = {number: task.read_to for number, task in self._assignment.running.items()}
        self._problem = self._progress.check(positions, joining=self._assignment.is_joining)
        self._reporter.survey(self._assignment.tasks)
        self._reporter.measure_lag(self._consumer, self._assignment.tasks)
