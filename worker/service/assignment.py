"""The partitions that this worker holds, and what rebalances and commits do to them."""

import math
import time

from confluent_kafka import Consumer, Message, TopicPartition

from worker.kafka.config import uses_newer_protocol
from worker.kafka.reading import by_partition
from worker.reading import RegistryAway
from worker.service import logs
from worker.service.commit_size import CommitSize
from worker.service.cursor import Cursor
from worker.service.group import metadata_of
from worker.service.load_partition import OWN_OFFSET
from worker.service.partition import Partition, Phase
from worker.service.reporter import Reporter
from worker.service.restore_pool import RestorePool
from worker.service.task import Task
from worker.service.transactions import Aborted, StartOver, Transactions
from worker.settings import Settings

_SEEK_PATIENCE_S = 10
_SPARE_AFTER_S = 2
_HOLD_S = 2


class Assignment:
    def __init__(
        self,
        settings: Settings,
        consumer: Consumer,
        transactions: Transactions,
        restorations: RestorePool,
        reporter: Reporter,
        size: CommitSize,
    ) -> None:
        self._settings, self._consumer, self._transactions = settings, consumer, transactions
        self._restorations, self._reporter, self._size = restorations, reporter, size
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
        return {partition.number: partition.task for partition in self._in(Phase.RUNNING) if partition.task}

    @property
    def is_joining(self) -> bool:
        since = self._joining_since
        return since is not None and time.monotonic() - since < self._most_joining_s

    @property
    def busy_with(self) -> str | None:
        if not (restoring := self._in(Phase.RESTORING)):
            return next((p.held_by for p in self._partitions.values() if p.held_by), None)
        causes = [
            f": waiting for {p.restoration.waiting_for}" for p in restoring if p.restoration.waiting_for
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
                self._partitions[number] = Partition(number, self._restorations.start(number))
            logs.info("assigned", partitions=numbers)

    def revoked(self, numbers: list[int]) -> None:
        """The clean way out: until this returns the partitions are ours, so their work can be committed."""
        self._rebalanced()
        self.commit()
        if dropped := self._drop(numbers):
            logs.info("revoked", partitions=dropped)

    def lost(self, numbers: list[int]) -> None:
        """The dirty way out: another worker may have them already. No transaction is open to abort."""
        self._rebalanced()
        self._joining_since = time.monotonic()
        if dropped := self._drop(numbers):
            logs.warning("lost", partitions=dropped)

    def close(self) -> None:
        """Forgets all that is not committed."""
        self._closed = True
        self._drop(list(self._partitions))

    def advance(self) -> None:
        """Moves each partition towards RUNNING. Never within a poll, whose batch would predate the seek."""
        was_idle = not self.tasks
        for partition in self._in(Phase.RESTORING):
            if restored := partition.restoration.result():
                partition.restored(self._settings, restored)
                self._reporter.restored(partition.number, restored, partition.restoration.started)
        for partition in self._in(Phase.SEEKING):
            if time.monotonic() < partition.since:
                continue
            if partition.task and self._cursor.seek(partition.number, partition.task.position):
                partition.sought()
            elif time.monotonic() - partition.since > _SEEK_PATIENCE_S:
                raise StartOver(f"the client has stopped fetching partition {partition.number}")
        if was_idle and self.tasks:
            self._cursor.wake(self.tasks[0].partition)

    def process(self, records: list[Message], ends: dict[int, int]) -> None:
        """What a poll gave. That of a partition that is not running is fetched again after its seek."""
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
        """An outage of the registry holds up only the partitions that need it, and never the polling."""
        is_away = False
        for number, run in runs.items():
            partition = self._partitions[number]
            if is_away:  # each might wait for it in turn
                partition.hold(None, 0)
                continue
            try:
                tasks[number].process(run)
                partition.held_by = None
            except RegistryAway as error:
                is_away = True
                partition.hold(str(error), _HOLD_S)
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
            self._partitions[number].restore_again(self._restorations.start(number))
        self._cursor.pause(numbers)
        self._reporter.aborted(numbers, cause)

    def _rebalanced(self) -> None:
        """A rebalance pauses and resumes even the partitions that stay, and can undo a recent seek."""
        for partition in self._partitions.values():
            partition.distrust_position()

    def _drop(self, numbers: list[int]) -> list[int]:
        held = [number for number in numbers if number in self._partitions]
        for number in held:
            self._partitions.pop(number).close()
            self._reporter.dropped(number)
        return held

    def _in(self, phase: Phase) -> list[Partition]:
        return [partition for partition in self._partitions.values() if partition.phase is phase]
