"""The partitions that this worker holds, and what rebalances and commits do to them."""

import time

from confluent_kafka import (
    OFFSET_END,
    OFFSET_INVALID,
    Consumer,
    KafkaError,
    KafkaException,
    Message,
    TopicPartition,
)

from worker.kafka.reading import by_partition
from worker.service import logs
from worker.service.partition import Partition, Phase
from worker.service.reporter import Reporter
from worker.service.restoration import Restorations
from worker.service.task import Task
from worker.service.transactions import Aborted, Transactions
from worker.settings import Settings


class Assignment:
    def __init__(
        self,
        settings: Settings,
        consumer: Consumer,
        transactions: Transactions,
        restorations: Restorations,
        reporter: Reporter,
    ) -> None:
        self._settings, self._consumer, self._transactions = settings, consumer, transactions
        self._restorations, self._reporter = restorations, reporter
        self._partitions: dict[int, Partition] = {}
        self._joined = self._closed = False

    @property
    def tasks(self) -> list[Task]:
        return [partition.task for partition in self._partitions.values() if partition.task]

    @property
    def busy_with(self) -> str | None:
        if not self._joined:
            return "joining the consumer group"
        restoring = [partition.number for partition in self._in(Phase.RESTORING)]
        return f"restoring partitions {restoring}" if restoring else None

    def assigned(self, numbers: list[int]) -> None:
        self._rebalanced()
        # Any offset will do until the restore gives the right one, and the end is never out of range.
        self._consumer.incremental_assign([self._place(number, OFFSET_END) for number in numbers])
        self._joined = True
        if numbers and not self._closed:
            self._consumer.pause([self._place(number) for number in numbers])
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
        self._joined = False
        if dropped := self._drop(numbers):
            logs.warning("lost", partitions=dropped)

    def close(self) -> None:
        """Forgets all that is not committed."""
        self._closed = True
        self._drop(list(self._partitions))

    def advance(self) -> None:
        """Moves each partition towards RUNNING. Never within a poll, whose batch would predate the seek."""
        for partition in self._in(Phase.RESTORING):
            if restored := partition.restoration.result():
                partition.restored(self._settings, restored)
                self._consumer.resume([self._place(partition.number)])
                self._reporter.restored(partition.number, restored, partition.restoration.started)
        for partition in self._in(Phase.SEEKING):
            if partition.task and self._seek(partition.number, partition.task.position):
                partition.sought()

    def process(self, records: list[Message]) -> None:
        for number, run in by_partition(records).items():
            if number in self._partitions:
                self._partitions[number].process(run)

    def commit(self) -> None:
        tasks = [task for task in self.tasks if task.has_uncommitted]
        if not tasks:
            return
        started = time.monotonic()
        try:
            writes = [write for task in tasks for write in task.writes()]
            offsets = [self._place(task.partition, task.position) for task in tasks]
            self._transactions.commit(writes, offsets, self._consumer)
        except Aborted as cause:
            self._rewind([task.partition for task in tasks], cause)
        except BaseException:
            self.close()  # the changes were taken from the tasks, so none may ever commit again
            raise
        else:
            self._reporter.committed([task.settle() for task in tasks], started)

    def _rewind(self, numbers: list[int], cause: Aborted) -> None:
        for number in numbers:
            self._partitions[number].restore_again(self._restorations.start(number))
        self._consumer.pause([self._place(number) for number in numbers])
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

    def _seek(self, number: int, offset: int) -> bool:
        try:
            self._consumer.seek(self._place(number, offset))
        except KafkaException as failure:
            # The client has yet to start this partition's fetcher, or is stopping it.
            if failure.args[0].code() in (KafkaError._STATE, KafkaError._PREV_IN_PROGRESS):
                return False
            raise
        return True

    def _in(self, phase: Phase) -> list[Partition]:
        return [partition for partition in self._partitions.values() if partition.phase is phase]

    def _place(self, number: int, offset: int = OFFSET_INVALID) -> TopicPartition:
        return TopicPartition(self._settings.samples_topic, number, offset)
