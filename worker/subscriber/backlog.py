"""The records that a subscriber has fetched and not yet handled."""

import time
from collections import deque
from collections.abc import Collection
from itertools import islice
from typing import NamedTuple

from confluent_kafka import Message

from cdm.drift import Kind
from worker.clients import Notify
from worker.errors import UserError
from worker.subscriber.alerts_topic import alert_in
from worker.subscriber.attempt import ReceivedAlert
from worker.wire.alerts import Alert


class AlertBatch(NamedTuple):
    """The oldest records of the backlog, which one job handles."""

    records: list[Message]
    alerts: list[ReceivedAlert]
    """What the job gets: the alerts of the selected kinds."""
    not_alerts: int
    """How many of the records are not alerts at all."""


class _Entry(NamedTuple):
    record: Message
    fetched_at: float
    content: Alert | UserError | None
    """An error stands for an alert that this release cannot read, and None for a record that is no alert."""


class Backlog:
    def __init__(self, kinds: Collection[Kind], notify: Notify) -> None:
        self._kinds, self._notify = kinds, notify
        self._waiting: deque[_Entry] = deque()
        self._last_done: set[bytes] = set()
        """The last job's alerts. If their commit is lost they are fetched again, and must not run again."""

    def __len__(self) -> int:
        return len(self._waiting)

    @property
    def age_s(self) -> float:
        """Seconds since the oldest record was fetched."""
        return time.monotonic() - self._waiting[0].fetched_at

    @property
    def needs_job(self) -> bool:
        """Whether the oldest record needs a job. If not, it is skipped at once and starts no batch."""
        return self._selected(self._waiting[0]) is not None

    def add(self, record: Message) -> None:
        content: Alert | UserError | None
        try:
            content = alert_in(record, self._notify)
        except UserError as error:
            content = error
        if isinstance(content, Alert) and content.kind == "break" and "break" not in self._kinds:
            self._notify(f"skipped alert {content.id}, a broken feature: only --kind break selects those")
        self._waiting.append(_Entry(record, time.monotonic(), content))

    def oldest(self, most: int) -> AlertBatch:
        """Up to `most` of the oldest records. They stay in the backlog until `done` is called."""
        entries: list[_Entry] = []
        for entry in islice(self._waiting, most if self.needs_job else 1):
            if isinstance(entry.content, UserError):
                if entries:  # the alerts before an unreadable one still get their job
                    break
                raise entry.content
            entries.append(entry)
        alerts = [received for entry in entries if (received := self._selected(entry))]
        not_alerts = sum(entry.content is None for entry in entries)
        return AlertBatch([entry.record for entry in entries], alerts, not_alerts)

    def done(self, batch: AlertBatch) -> dict[int, int]:
        """Removes the batch, and returns the offsets to commit."""
        for _ in batch.records:
            self._waiting.popleft()
        if batch.alerts:
            self._last_done = {value for _, value in batch.alerts}
        return {record.partition() or 0: (record.offset() or 0) + 1 for record in batch.records}

    def drop(self, partitions: set[int]) -> None:
        self._waiting = deque(entry for entry in self._waiting if entry.record.partition() not in partitions)

    def _selected(self, entry: _Entry) -> ReceivedAlert | None:
        alert, value = entry.content, entry.record.value() or b""
        if isinstance(alert, Alert) and alert.kind in self._kinds and value not in self._last_done:
            return ReceivedAlert(alert, value)
        return None
