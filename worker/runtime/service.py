"""The life of the worker and of ingest: start, check the topics, run sessions until asked to stop."""

import contextlib
import threading
import uuid
from collections.abc import Callable, Iterator, Sequence
from typing import TypeVar

from confluent_kafka.admin import AdminClient
from prometheus_client import CollectorRegistry

from worker.kafka import connect
from worker.kafka.deadlines import closing, observed
from worker.kafka.errors import BrokerAway
from worker.runtime import logs
from worker.runtime.commit_size import CommitSize
from worker.runtime.health import Health, Stopped
from worker.runtime.probes import serving
from worker.runtime.recovery import Setbacks, keep_running
from worker.runtime.topic_watcher import TopicWatcher
from worker.runtime.transactions import Transactions
from worker.runtime.watchdog import start_watchdog
from worker.settings import Settings

Checked = TypeVar("Checked")


class Service:
    """What a process keeps from one session to the next.

    A session is one consumer and one transactional producer. After a failure both are replaced, and the new
    session continues from the last commit.
    """

    def __init__(self, settings: Settings, stop: threading.Event, topic: str, role: str) -> None:
        """`topic` is the one to consume, and `role` is what the log calls it."""
        self.settings, self.topic = settings, topic
        self.health = Health(stop)
        self.setbacks = Setbacks(self.health)
        self.commit_size = CommitSize()
        self.watcher = TopicWatcher(settings, self.health, topic, role)

    @contextlib.contextmanager
    def running(
        self, metrics: CollectorRegistry | None, *, own_process: bool
    ) -> Iterator[contextlib.ExitStack]:
        """Serves the probes and `metrics`, if given, and ends any wait in the block when a stop is asked for.

        Yields a stack for whatever else must be closed at the end. With `own_process`, a hang that outlasts
        every deadline ends the process.
        """
        if own_process:
            start_watchdog(self.health)
        with contextlib.suppress(Stopped), observed(self.health.observe), contextlib.ExitStack() as stack:
            if metrics is not None:
                logs.info("listening", port=stack.enter_context(serving(self.settings, self.health, metrics)))
            yield stack
        logs.info("stopped")

    def check_topics(self, check: Callable[[AdminClient], Checked]) -> Checked:
        """Connects to the brokers, and returns the result of `check`.

        Once a broker has answered, its address is known to be right. From then on a lack of answers is an
        outage, so `check` is repeated until it ends.
        """
        with closing(connect(self.settings, self.health.beat_or_stop)) as admin:
            while True:
                self.health.beat_or_stop()
                try:
                    return check(admin)
                except BrokerAway as outage:
                    self.health.wait_out("start-up checks must wait", outage)

    def run_sessions(self, output_topics: Sequence[str], session: Callable[[Transactions], None]) -> None:
        """Calls `session` with a new producer, and again after each failure that new clients can mend."""
        settings = self.settings
        transactional_id = f"{settings.group_id}-{uuid.uuid4().hex}"
        logs.info("starting", group=settings.group_id, topic=self.topic, transactional_id=transactional_id)

        def attempt() -> None:
            self.watcher.raise_failure()
            with contextlib.closing(Transactions(settings, transactional_id, self.health)) as transactions:
                transactions.open(output_topics)
                session(transactions)

        keep_running(settings, self.health, self.setbacks, attempt)
