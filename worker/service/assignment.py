"""Manages the partitions that this worker owns, through rebalances, processing and commits."""

import math
import time

from confluent_kafka import Consumer, Message, TopicPartition

from worker.kafka.config import uses_newer_protocol
from worker.kafka.reading import by_partition
from worker.reading import RegistryAway
from worker.runtime import logs
from worker.runtime.commit_size import CommitSize
from worker.runtime.group import metadata_of
from worker.runtime.recovery import StartOver
from worker.runtime.transactions import Aborted, Transactions
from worker.service.cursor import Cursor
from worker.service.load_partition import OWN_OFFSET
from worker.service.partition import Partition, PartitionState
from worker.service.reporter import Reporter
from worker.service.restore_pool import RestorePool
from worker.service.task import Task
from worker.settings import Settings

_SEEK_PATIENCE_S = 10
_SPARE_AFTER_S = 2
_PAUSE_S = 2


class Assignment:
    def __init__(
        self,
        settings: Settings,
        consumer: Consumer,
        transactions: Transactions,
        restores: RestorePool,
        reporter: Reporter,
        size: CommitSize,
    ) -> None:
        self._settings, self._consumer, self._transactions = settings, consumer, transactions
        self._restores, self._reporter, self._size = restores, reporter, size
        self._cursor = Cursor(consumer, settings.samples_topic)
        self._partitions: dict[int, Partition] = {}
        self._closed = False
        self._joining_since: float | None = time.monotonic()
        # The newer protocol never tells a spare worker that it has joined and got nothing.
        self._most_joining_s = _SPARE_AFTER_S if uses_newer_protocol(settings) else math.inf
        self._member_id: str | None = None

    @property
    def tasks(self) -> list[Task]:
        return [partition.task for partition in self._partitions.values() if partition.task]

    @property
    def running(self) -> dict[int, Task]:
        return {
            partition.number: partition.task
            for partition in self._in(PartitionState.RUNNING)
            if partition.task
        }

    @property
    def is_joining(self) -> bool:
        since = self._joining_since
        return since is not None and time.monotonic() - since < self._most_joining_s

    @property
    def busy_with(self) -> str | None:
        if not (restoring := self._in(PartitionState.RESTORING)):
            return next((p.paused_by for p in self._partitions.values() if p.paused_by), None)
        causes = [
            f": waiting for {p.restore_job.waiting_for}" for p in restoring if p.restore_job.waiting_for
        ]
        return f"restoring partitions {[partition.number for partition in restoring]}{''.join(causes[:1])}"

    def assigned(self, numbers: list[int]) -> None:
        self._rebalanced()
        self._cursor.assign_paused(numbers)
        self._joining_since = None
        if not self._partitions:
            self._member_id = self._consumer.memberid()
        if numbers and not self._closed:
            for number in numbers:
                self._partitions[number] = Partition(number, self._restores.start(number))
            logs.info("assigned", partitions=numbers)

    def revoked(self, numbers: list[int]) -> None:
        """Commits and then drops the partitions. The worker still owns them until this callback returns."""
        self._rebalanced()
        self.commit()
        if dropped := self._drop(numbers):
            logs.info("revoked", partitions=dropped)

    def lost(self, numbers: list[int]) -> None:
        """Drops the partitions without a commit, because another worker may already own them."""
        self._rebalanced()
        self._joining_since = time.monotonic()
        if dropped := self._drop(numbers):
            logs.warning("lost", partitions=dropped)

    def close(self) -> None:
        """Drops every partition, and discards the work that is not committed."""
        self._closed = True
        self._drop(list(self._partitions))

    def advance(self) -> None:
        """Moves each partition towards RUNNING.

        Call it between polls. During a poll, the records already fetched would come from before the seek.
        """
        was_idle = not self.tasks
        for partition in self._in(PartitionState.RESTORING):
            if restored := partition.restore_job.result():
                partition.restored(self._settings, restored)
                self._reporter.restored(partition.number, restored, partition.restore_job.started)
        for partition in self._in(PartitionState.SEEKING):
            if time.monotonic() < partition.since:
                continue
            if partition.task and self._cursor.seek(partition.number, partition.task.position):
                partition.sought()
            elif time.monotonic() - partition.since > _SEEK_PATIENCE_S:
                raise StartOver(f"the client has stopped fetching partition {partition.number}")
        if was_idle and self.tasks:
            self._cursor.wake(self.tasks[0].partition)

    def process(self, records: list[Message], ends: dict[int, int]) -> None:
        """Processes the records of a poll. `ends` has the offsets at which partitions reached their end.

        Records of a partition that is not running are dropped, and fetched again after its seek.
        """
        running = self.running
        runs = {number: run for number, run in by_partition(records).items() if number in running}
        self._process(runs, running)
        running = self.running
        for number, offset in [*(self._cursor.positions(list(runs)) if runs else {}).items(), *ends.items()]:
            if number in running:
                running[number].reached(offset)

    def commit(self, *, only_urgent: bool = False) -> None:
        tasks = [task for task in self.tasks if (task.is_urgent if only_urgent else task.has_uncommitted)]
        if not tasks:
            return
        started = time.monotonic()
        try:
            self._commit(tasks)
        except Aborted as cause:
            self._rewind([task.partition for task in tasks], cause)
        except BaseException:
            self.close()  # the changes were taken from the tasks, so none may ever commit again
            raise
        else:
            self._reporter.committed([task.settle() for task in tasks], started)

    def _process(self, runs: dict[int, list[Message]], tasks: dict[int, Task]) -> None:
        """Processes each partition's records, and pauses one that needs a registry that is unreachable."""
        registry_is_away = False
        for number, run in runs.items():
            partition = self._partitions[number]
            if registry_is_away:  # each of the remaining partitions could wait for the registry too
                partition.pause(None, 0)
                continue
            try:
                tasks[number].process(run)
                partition.paused_by = None
            except RegistryAway as error:
                registry_is_away = True
                partition.pause(str(error), _PAUSE_S)
                self._cursor.pause([number])
                logs.warning("schema registry out of reach", partition=number, cause=str(error))

    def _commit(self, tasks: list[Task]) -> None:
        size, topic = sum(task.pending_bytes for task in tasks), self._settings.samples_topic
        claims = [write for task in tasks for write in task.guard.claim()]
        writes = [write for task in tasks for write in task.writes()]
        offsets = [TopicPartition(topic, task.partition, task.read_to, OWN_OFFSET) for task in tasks]
        with self._size.measuring(size, self._transactions.timeout_s):
            self._transactions.commit(
                writes, offsets, lambda: metadata_of(self._consumer, self._member_id), claims
            )

    def _rewind(self, numbers: list[int], cause: Aborted) -> None:
        for number in numbers:
            self._partitions[number].restore_again(self._restores.start(number))
        self._cursor.pause(numbers)
        self._reporter.aborted(numbers, cause)

    def _rebalanced(self) -> None:
        """Makes every partition seek again, as a rebalance can undo a seek even on a partition that stays."""
        for partition in self._partitions.values():
            partition.distrust_position()

    def _drop(self, numbers: list[int]) -> list[int]:
        owned = [number for number in numbers if number in self._partitions]
        for number in owned:
            self._partitions.pop(number).close()
            self._reporter.dropped(number)
        return owned

    def _in(self, state: PartitionState) -> list[Partition]:
        return [partition for partition in self._partitions.values() if partition.state is state]
