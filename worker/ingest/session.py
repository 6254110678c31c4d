"""One membership of the consumer group: poll, copy, commit.

Nothing is kept but offsets, so whatever goes wrong is mended by starting over from the last commit.
"""

import time

from confluent_kafka import Message

from worker.ingest.outbox import Outbox
from worker.ingest.report import IngestReporter
from worker.ingest.source import SourcePartitions
from worker.kafka.batching import FIRST_BATCH_SIZE, next_batch_size
from worker.kafka.errors import Overdue, translated
from worker.kafka.reading import split_errors
from worker.reading import RegistryAway
from worker.service import logs
from worker.service.commit_size import CommitSize
from worker.service.group import ends_reached, group_consumer, metadata_of, raise_failures
from worker.service.health import Health
from worker.service.listener import Listener
from worker.service.progress import JOINING, ProgressCheck
from worker.service.recovery import StartOver
from worker.service.topic_watcher import TopicWatcher
from worker.service.transactions import Aborted, Transactions
from worker.settings import Settings

_POLL_S = 0.05
_CHORES_EVERY_S = 0.5
_STEP_BYTES = 2**20
_HELD_UP_S = 5


class IngestSession:
    def __init__(
        self,
        settings: Settings,
        transactions: Transactions,
        outbox: Outbox,
        health: Health,
        report: IngestReporter,
        watch: TopicWatcher,
        size: CommitSize,
    ) -> None:
        self._settings, self._transactions, self._outbox = settings, transactions, outbox
        self._health, self._report, self._watch, self._size = health, report, watch, size
        self._consumer = group_consumer(settings, auto_offset_reset="earliest")
        self._source = SourcePartitions(settings, watch.topic, self._consumer, report)
        self._progress = ProgressCheck(settings, self._consumer, health, watch)
        self._listener = Listener(self)
        self._problem: str | None = JOINING
        self._member_id: str | None = None
        self._just_revoked: set[int] = set()
        self._may_commit = True
        self._batch_size = FIRST_BATCH_SIZE
        self._committed_at = self._chores_at = self._moved_at = time.monotonic()

    def run(self) -> None:
        """Returns, with all that was copied committed, when asked to stop."""
        listener, topic = self._listener, self._watch.topic
        self._outbox.clear()
        with translated(self._settings, f"read topic {topic}"):
            try:
                listener.subscribe(self._consumer, topic)
                while not self._health.stop.is_set():
                    self._turn()
                self._commit()
            except (Aborted, Overdue) as cause:
                raise StartOver(str(cause)) from None
            finally:
                listener.close(self._consumer)

    def assigned(self, numbers: list[int]) -> None:
        if self._just_revoked.intersection(numbers):
            raise StartOver("a partition left and came back within one poll, whose records may be of either")
        if not self._source.merge.read_to:
            self._member_id = self._consumer.memberid()
        self._source.assign(numbers)

    def revoked(self, numbers: list[int]) -> None:
        """Until this returns the partitions are ours, so what was copied from them can be committed."""
        self._commit()
        self._source.drop(numbers)
        self._just_revoked.update(numbers)

    def lost(self, numbers: list[int]) -> None:
        self._may_commit = False
        raise StartOver(f"partitions {numbers} were lost")

    def _turn(self) -> None:
        self._health.beat()
        self._health.busy_with = self._problem
        self._just_revoked.clear()
        messages = self._consumer.consume(self._batch_size, _POLL_S)
        drained = len(messages) < self._batch_size
        self._progress.polled(full=not drained)
        records, events = split_errors(messages)
        self._batch_size = next_batch_size(self._batch_size, records)
        self._listener.raise_failure()
        raise_failures(events, self._settings, self._watch.topic)
        self._source.receive(records, ends_reached(events))
        self._copy_all(drained=drained)
        self._source.balance()
        if (time.monotonic() - self._committed_at) * 1000 >= self._settings.commit_interval_ms:
            self._commit()
        if self._problem or time.monotonic() - self._chores_at > _CHORES_EVERY_S:
            self._chores()

    def _copy_all(self, *, drained: bool) -> None:
        merge = self._source.merge
        while not self._health.stop.is_set() and (
            records := merge.take(min(_STEP_BYTES, self._size.limit()), drained=drained)
        ):
            self._copy(records)
            self._moved_at = time.monotonic()
            if self._outbox.bytes >= self._size.limit():
                self._commit()

    def _copy(self, records: list[Message]) -> None:
        """Sits out an outage of the registry. A stop meanwhile commits nothing."""
        while True:
            self._health.beat()
            try:
                return self._outbox.add(records)
            except RegistryAway as outage:
                logs.warning("waiting for the schema registry", cause=str(outage))
                self._health.busy_with = str(outage)
                self._health.stop.wait(1)
                self._health.beat_or_stop()

    def _commit(self) -> None:
        offsets, started = self._source.uncommitted(), time.monotonic()
        if not offsets or not self._may_commit:
            return
        self._may_commit = False  # and it stays so after a failure, whose outcome may be unknown
        with self._size.measuring(self._outbox.bytes, self._transactions.timeout_s):
            self._transactions.commit(
                self._outbox.writes(), offsets, lambda: metadata_of(self._consumer, self._member_id)
            )
        self._may_commit, self._committed_at = True, time.monotonic()
        self._source.committed(offsets)
        self._report.committed(self._outbox, self._committed_at - started)
        self._outbox.clear()

    def _chores(self) -> None:
        self._chores_at = time.monotonic()
        self._watch.raise_failure()
        self._transactions.poll()
        merge = self._source.merge
        paused = merge.paused
        flowing = {p: self._watch.ends.get(p, 0) if p in paused else at for p, at in merge.read_to.items()}
        self._problem = self._progress.check(flowing) or self._held_up()
        self._report.survey(merge.positions, self._watch.ends)

    def _held_up(self) -> str | None:
        """A partition that gives neither a record nor its end holds up all the others."""
        awaited, now = self._source.merge.awaited, time.monotonic()
        if not awaited or self._health.broker_problem:
            self._moved_at = now
        problem = f"waiting to hear from partitions {awaited}"
        if now - self._moved_at > 6 * _HELD_UP_S:
            raise StartOver(problem)
        return problem if now - self._moved_at > _HELD_UP_S else None
