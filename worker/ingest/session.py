"""Ingest's loop, for as long as one consumer and one producer last: poll, merge, copy, commit.

All that ingest must remember is committed with its offsets, so it mends any failure by starting over.
"""

import itertools
import time
from collections.abc import Iterator

import numpy as np
from confluent_kafka import Message

from worker.ingest.merge import Merge, Merged
from worker.ingest.outbox import Outbox
from worker.ingest.report import IngestReporter
from worker.ingest.source import SourcePartitions
from worker.ingest.standby import StandBy
from worker.kafka.errors import Overdue
from worker.reading import RegistryAway
from worker.runtime.group import metadata_of
from worker.runtime.poller import Poller
from worker.runtime.recovery import StartOver
from worker.runtime.service import Service
from worker.runtime.transactions import Aborted, Transactions

# The client learns that a partition is at its end from an empty fetch, which takes this long.
_CONSUMER_DEFAULTS = {"fetch.wait.max.ms": 100}
# Larger than the worker's, because merging and encoding have a fixed cost for each batch.
_POLL_BYTES = 4 * 2**20
# A copy is usually about a third of the memory that its record takes, which is what the merge counts.
_INPUT_PER_OUTPUT = 3
# Records are read in steps of this size, with a heartbeat between them.
_STEP_BYTES = 2**23
# An alert waits for the commit of its sample. So when ingest has caught up, it commits this much more often.
_CAUGHT_UP_FACTOR = 10
_UNREADY_AFTER_S, _GIVE_UP_AFTER_S = 5, 30
_AWAIT_PARTITIONS_S = 30


class IngestSession:
    def __init__(
        self, service: Service, transactions: Transactions, outbox: Outbox, report: IngestReporter
    ) -> None:
        self._service, self._health, self._size = service, service.health, service.commit_size
        self._transactions, self._outbox, self._report = transactions, outbox, report
        self._poller = Poller(service, transactions, _CONSUMER_DEFAULTS, auto_offset_reset="earliest")
        self._poller.batch_bytes = _POLL_BYTES
        self._consumer, self._merge = self._poller.consumer, Merge(outbox.select)
        self._source = SourcePartitions(service.settings, service.topic, self._consumer, self._merge, report)
        self._member_id: str | None = None
        self._just_revoked: set[int] = set()
        self._has_rebalanced = False
        self._missing: list[int] = []
        """The partitions that another member of the group holds."""
        self._may_commit = True
        self._committed_at = self._moved_at = self._rebalanced_at = time.monotonic()

    def run(self) -> None:
        """Runs until asked to stop, and then commits. Raises `StandBy` if another process should copy."""
        self._outbox.clear()
        self._report.clear()
        with self._poller.subscribed(self):
            try:
                while not self._health.stop.is_set():
                    self._turn()
                self._commit()
            except (Aborted, Overdue) as cause:
                raise StartOver(str(cause)) from None

    def assigned(self, numbers: list[int]) -> None:
        if self._just_revoked.intersection(numbers):
            raise StartOver("a partition was revoked and assigned again within one poll")
        if not self._merge.read_to:
            self._member_id = self._consumer.memberid()
        self._source.assign(numbers)
        self._has_rebalanced = True

    def revoked(self, numbers: list[int]) -> None:
        """Commits first, which is allowed because the partitions are ours until this returns."""
        self._commit()
        self._source.drop(numbers)
        self._just_revoked.update(numbers)
        self._has_rebalanced = True

    def lost(self, numbers: list[int]) -> None:
        self._may_commit = False
        raise StartOver(f"partitions {numbers} were lost")

    def _turn(self) -> None:
        self._health.busy_with = self._poller.problem
        self._just_revoked.clear()
        is_caught_up = self._source.receive(self._poller.poll())
        if self._has_rebalanced:
            self._review_assignment()
        self._copy_all(is_caught_up=is_caught_up)
        self._source.balance()
        interval_ms = self._service.settings.commit_interval_ms / (_CAUGHT_UP_FACTOR if is_caught_up else 1)
        if (time.monotonic() - self._committed_at) * 1000 >= interval_ms:
            self._commit()
        if self._poller.is_check_due:
            self._check()

    def _review_assignment(self) -> None:
        if 0 not in self._merge.read_to:
            self._commit()
            raise StandBy
        missing = self._source.missing()
        if not self._missing:
            self._rebalanced_at = time.monotonic()
        self._missing, self._has_rebalanced = missing, False

    @property
    def _awaits_partitions(self) -> bool:
        """Whether to copy nothing for now, because the member with the other partitions should soon leave.

        One of release 0.2 never does. Copying then goes on, and the reporter says that the order is lost.
        """
        return bool(self._missing) and time.monotonic() - self._rebalanced_at < _AWAIT_PARTITIONS_S

    def _copy_all(self, *, is_caught_up: bool) -> None:
        while not self._health.stop.is_set():
            most_bytes = 0 if self._awaits_partitions else _INPUT_PER_OUTPUT * self._size.limit()
            if not (merged := self._merge.take(most_bytes, time.monotonic(), is_caught_up=is_caught_up)):
                return
            for records, size in _steps(merged):
                self._copy(records, size)
            self._report.merged(merged)
            self._moved_at = time.monotonic()
            if self._outbox.size >= self._size.limit():
                self._commit()

    def _copy(self, records: list[Message], size: int) -> None:
        """Waits out an outage of the schema registry. A stop during that wait commits nothing."""
        while True:
            self._health.beat()
            try:
                return self._outbox.add(records, size)
            except RegistryAway as outage:
                self._health.wait_out("waiting for the schema registry", outage)

    def _commit(self) -> None:
        offsets, started = self._source.uncommitted(), time.monotonic()
        if not offsets or not self._may_commit:
            return
        self._may_commit = False  # it stays so after a failure, whose outcome may be unknown
        writes = self._outbox.writes()
        with self._size.measuring(self._outbox.size, self._transactions.timeout_s):
            self._transactions.commit(writes, offsets, lambda: metadata_of(self._consumer, self._member_id))
        self._may_commit, self._committed_at = True, started
        self._source.committed(offsets)
        self._report.committed(self._outbox, time.monotonic() - started)
        self._outbox.committed()

    def _check(self) -> None:
        watcher, paused = self._service.watcher, self._merge.paused
        # A paused partition is not expected to advance, so it counts as being at its end.
        self._poller.check(
            {p: watcher.ends.get(p, 0) if p in paused else at for p, at in self._merge.read_to.items()}
        )
        self._poller.problem = self._poller.problem or self._held_up()
        self._report.survey(self._merge.positions, watcher.written_ends)
        self._report.set_split([] if self._awaits_partitions else self._missing)

    def _held_up(self) -> str | None:
        """Why nothing is being copied, if a partition delivers neither records nor its end."""
        awaited, now = self._merge.awaited, time.monotonic()
        if not awaited or self._health.broker_problem or self._awaits_partitions:
            self._moved_at = now
        problem = f"waiting to hear from partitions {awaited}"
        if now - self._moved_at > _GIVE_UP_AFTER_S:
            raise StartOver(problem)
        return problem if now - self._moved_at > _UNREADY_AFTER_S else None


def _steps(merged: Merged) -> Iterator[tuple[list[Message], int]]:
    """The records in lists of about `_STEP_BYTES`, each with its size."""
    starts = np.flatnonzero(np.diff(merged.sizes.cumsum() // _STEP_BYTES, prepend=-1)).tolist()
    for start, end in itertools.pairwise([*starts, len(merged.records)]):
        yield merged.records[start:end], int(merged.sizes[start:end].sum())
