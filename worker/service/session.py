"""The worker's loop, for as long as one consumer and one producer last: poll, process, commit."""

import contextlib
import time

from confluent_kafka import Message

from worker.runtime.poller import Poller
from worker.runtime.service import Service
from worker.runtime.transactions import Transactions
from worker.service.assignment import Assignment
from worker.service.reporter import Reporter
from worker.service.restore_pool import RestorePool

# An alert is committed at once, but no more often than this, so that many alerts share a transaction.
_LEAST_COMMIT_GAP_S = 0.1


class WorkerSession:
    def __init__(
        self, service: Service, transactions: Transactions, restore_pool: RestorePool, reporter: Reporter
    ) -> None:
        self._settings, self._health, self._size = service.settings, service.health, service.commit_size
        self._reporter, self._watcher = reporter, service.watcher
        self._poller = Poller(service, transactions)
        self._assignment = Assignment(
            self._settings, self._poller.consumer, transactions, restore_pool, reporter, self._size
        )
        self._pending_bytes = 0
        self._committed_at = self._all_committed_at = time.monotonic()

    def run(self) -> None:
        """Runs until asked to stop, and then commits. If it raises, the uncommitted work is dropped."""
        with self._poller.subscribed(self._assignment), contextlib.closing(self._assignment):
            while not self._health.stop.is_set():
                self._turn()
            self._assignment.commit()

    def _turn(self) -> None:
        self._assignment.advance()
        self._health.busy_with = self._poller.problem or self._assignment.busy_with
        # If retention has overtaken the consumer, the records already processed cannot be read again.
        records, ends, _ = self._poller.poll(on_lost_place=self._assignment.commit)
        self._assignment.process(records, ends)
        self._commit_if_due(is_full=self._measure(records))
        if self._poller.is_check_due:
            self._check()

    def _measure(self, records: list[Message]) -> bool:
        """Whether the pending output fills a commit. Also keeps the next batch from adding more than that."""
        if not records:
            return False
        before, limit = self._pending_bytes, self._size.limit()
        self._pending_bytes = sum(task.pending_bytes for task in self._assignment.tasks)
        fitting = 1 + len(records) * limit // max(self._pending_bytes - before, 1)
        self._poller.batch_size = min(self._poller.batch_size, fitting)
        return self._pending_bytes >= limit

    def _commit_if_due(self, *, is_full: bool) -> None:
        """Commits all partitions once per interval, and in between only those that have an alert."""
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

    def _check(self) -> None:
        positions = {number: task.read_to for number, task in self._assignment.running.items()}
        self._poller.check(positions, joining=self._assignment.is_joining)
        self._reporter.check_outcomes(self._assignment.running, self._watcher.extents)
        self._reporter.survey(self._assignment.tasks)
        self._reporter.measure_lag(self._poller.consumer, self._assignment.tasks)
