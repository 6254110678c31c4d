"""The consuming half of a session: joins the group, polls, and checks that the consumer makes progress."""

import contextlib
import time
from collections.abc import Callable, Iterator
from typing import NamedTuple

from confluent_kafka import Message

from worker.kafka.batching import BATCH_BYTES, FIRST_BATCH_SIZE, next_batch_size
from worker.kafka.config import Config
from worker.kafka.errors import translated
from worker.kafka.reading import split_errors
from worker.runtime.group import ends_reached, group_consumer, has_lost_place, raise_failures
from worker.runtime.listener import Listener, PartitionHolder
from worker.runtime.progress import JOINING, ProgressCheck
from worker.runtime.service import Service
from worker.runtime.transactions import Transactions

# The longest that a poll waits for a full batch.
_POLL_S = 0.05
_CHECK_EVERY_S = 0.5


class Poll(NamedTuple):
    records: list[Message]
    ends: dict[int, int]
    """The end offset of each partition whose end the consumer reached in this poll."""
    is_drained: bool
    """Whether the client had fewer records than were asked for."""


class Poller:
    def __init__(
        self,
        service: Service,
        transactions: Transactions,
        defaults: Config | None = None,
        **properties: object,
    ) -> None:
        """`defaults` and `properties` are passed to `group_consumer`."""
        self.consumer = group_consumer(service.settings, defaults, **properties)
        self.batch_size, self.batch_bytes = FIRST_BATCH_SIZE, BATCH_BYTES
        self.problem: str | None = JOINING
        """Why the session is not ready, as of the last check."""
        self._service, self._transactions = service, transactions
        self._progress = ProgressCheck(service.settings, self.consumer, service.health, service.watcher)
        self._checked_at = time.monotonic()
        self._listener: Listener

    @contextlib.contextmanager
    def subscribed(self, holder: PartitionHolder) -> Iterator[None]:
        """Within the block the consumer is in its group, and `holder` is told of each rebalance."""
        service, self._listener = self._service, Listener(holder)
        with translated(service.settings, f"read topic {service.topic}"):
            try:
                self._listener.subscribe(self.consumer, service.topic)
                yield
            finally:
                self._listener.close(self.consumer)

    def poll(self, on_lost_place: Callable[[], None] = lambda: None) -> Poll:
        """Raises any failure of the consumer or of a rebalance callback.

        If the next offset of a partition has been deleted, `on_lost_place` is called before that is raised.
        """
        self._service.health.beat()
        messages = self.consumer.consume(self.batch_size, _POLL_S)
        is_drained = len(messages) < self.batch_size
        self._progress.polled(full=not is_drained)
        records, events = split_errors(messages)
        self.batch_size = next_batch_size(self.batch_size, records, self.batch_bytes)
        self._listener.raise_failure()
        if has_lost_place(events):
            on_lost_place()
        raise_failures(events, self._service.settings, self._service.topic)
        return Poll(records, ends_reached(events), is_drained)

    @property
    def is_check_due(self) -> bool:
        return self.problem is not None or time.monotonic() - self._checked_at > _CHECK_EVERY_S

    def check(self, positions: dict[int, int], *, joining: bool = False) -> None:
        """Raises any failure of the producer or the topics, and sets `problem` by `ProgressCheck.check`."""
        self._checked_at = time.monotonic()
        self._service.watcher.raise_failure()
        self._transactions.poll()
        self.problem = self._progress.check(positions, joining=joining)
