"""One membership of the consumer group: poll, copy, commit.

Nothing is kept but offsets, so whatever goes wrong is mended by starting over from the last commit.
"""

import time

from confluent_kafka import Message

from worker.ingest.outbox import Outbox
from worker.ingest.report import IngestReporter
from worker.ingest.source import SourcePartitions
from worker.kafka.errors import Overdue
from worker.reading import RegistryAway
from worker.runtime.group import metadata_of
from worker.runtime.poller import Poller
from worker.runtime.recovery import StartOver
from worker.runtime.service import Service
from worker.runtime.transactions import Aborted, Transactions

_STEP_BYTES = 2**20
_HELD_UP_S = 5


class IngestSession:
    def __init__(
        self, service: Service, transactions: Transactions, outbox: Outbox, report: IngestReporter
    ) -> None:
        self._settings, self._health, self._size = service.settings, service.health, service.commit_size
        self._transactions, self._outbox, self._report, self._watch = (
            transactions,
            outbox,
            report,
            service.watcher,
        )
        self._poller = Poller(service, transactions, auto_offset_reset="earliest")
        self._consumer = self._poller.consumer
        self._source = SourcePartitions(self._settings, service.topic, self._consumer, report)
        self._member_id: str | None = None
        self._just_revoked: set[int] = set()
        self._may_commit = True
        self._committed_at = self._moved_at = time.monotonic()

    def run(self) -> None:
        """Runs until asked to stop, and then commits."""
        self._outbox.clear()
        with self._poller.subscribed(self):
            try:
                while not self._health.stop.is_set():
                    self._turn()
                self._commit()
            except (Aborted, Overdue) as cause:
                raise StartOver(str(cause)) from None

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
        self._health.busy_with = self._poller.problem
        self._just_revoked.clear()
        records, ends, drained = self._poller.poll()
        self._source.receive(records, ends)
        self._copy_all(drained=drained)
        self._source.balance()
        if (time.monotonic() - self._committed_at) * 1000 >= self._settings.commit_interval_ms:
            self._commit()
        if self._poller.is_check_due:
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
                self._health.wait_out("waiting for the schema registry", outage)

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
        merge = self._source.merge
        paused = merge.paused
        flowing = {p: self._watch.ends.get(p, 0) if p in paused else at for p, at in merge.read_to.items()}
        self._poller.check(flowing)
        self._poller.problem = self._poller.problem or self._held_up()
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
