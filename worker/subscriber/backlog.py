"""The records that a subscriber has fetched and not yet handled."""

import time
from collections import deque
from itertools import islice
from typing import NamedTuple

from confluent_kafka import Message

from worker.clients import Notify
from worker.errors import UserError
from worker.subscriber.alerts_topic import alert_in
from worker.subscriber.attempt import ReceivedAlert


class AlertBatch(NamedTuple):
    """The oldest records, as one job takes them."""

    records: list[Message]
    alerts: list[ReceivedAlert]
    foreign: int


class Backlog:
    def __init__(self, notify: Notify) -> None:
        self._notify = notify
        self._waiting: deque[tuple[Message, float]] = deque()
        self._last_done: set[bytes] = set()

    def __len__(self) -> int:
        return len(self._waiting)

    @property
    def age_s(self) -> float:
        """Since the oldest record was fetched."""
        return time.monotonic() - self._waiting[0][1]

    def add(self, record: Message) -> None:
        self._waiting.append((record, time.monotonic()))

    def oldest(self, most: int) -> AlertBatch:
        """They stay in the backlog until `done`."""
        records, alerts, foreign = list[Message](), list[ReceivedAlert](), 0
        for record, _ in islice(self._waiting, most):
            value = record.value() or b""
            if value not in self._last_done:  # else it is back because its commit was lost
                try:
                    alert = alert_in(record, self._notify)
                except UserError:
                    if records:  # those before it still get their job
                        break
                    raise
                if alert is None:
                    foreign += 1
                else:
                    alerts.append(ReceivedAlert(alert, value))
            records.append(record)
        return AlertBatch(records, alerts, foreign)

    def done(self, batch: AlertBatch) -> dict[int, int]:
        """Returns the offsets to commit."""
        for _ in batch.records:
            self._waiting.popleft()
        if batch.alerts:
            self._last_done = {value for _, value in batch.alerts}
        return {record.partition() or 0: (record.offset() or 0) + 1 for record in batch.records}

    def drop(self, partitions: set[int]) -> None:
        self._waiting = deque(entry for entry in self._waiting if entry[0].partition() not in partitions)
