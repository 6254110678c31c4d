"""A thread that asks the brokers about the topics every two seconds.

It finds what a consumer does not report: that the brokers are away, that a topic was deleted and created
again, and that input is waiting.
"""

import contextlib
import threading
import time
from collections.abc import Iterable, Iterator

from confluent_kafka.admin import AdminClient

from worker.errors import UserError
from worker.kafka.connection import new_admin
from worker.kafka.deadlines import Wait, closing, observed
from worker.kafka.identity import is_same_id
from worker.kafka.reading import end_offsets, first_offsets, open_transaction, partitions_of, stable_offsets
from worker.kafka.topics import Topic, existing
from worker.runtime import logs
from worker.runtime.health import Health, Stopped
from worker.settings import Settings
from worker.wire.control import OUTCOMES_PARTITION

_EVERY_S = 2
_PATIENCE_S = 5
# Above the time-out that clients give a transaction by default.
_LONG_TRANSACTION_S = 90


class TopicWatcher:
    def __init__(self, settings: Settings, health: Health, topic: str, role: str = "samples") -> None:
        """`topic` is the one that is consumed, and `role` is what the log calls it."""
        self.topic = topic
        self.ends: dict[int, int] = {}
        """How far each followed partition can be read: to its end, or to the oldest open transaction."""
        self.written_ends: dict[int, int] = {}
        """Where each followed partition ends, counting the records of open transactions and behind them."""
        self.extents: dict[int, tuple[int, int]] = {}
        """The first and end offsets of every partition, for the worker that awaits outcome records."""
        self.blocked_by: str | None = None
        """A description of a transaction that has been open for too long, if there is one."""
        self._blocked_since: dict[int, float] = {}
        self._health, self._role = health, role
        self._settings = settings.model_copy(
            update={"broker_timeout_s": min(settings.broker_timeout_s, _PATIENCE_S)}
        )
        self._followed: list[int] = []
        self._ids: dict[str, str] = {}
        self._recreated: dict[str, str] = {}
        self._failure: Exception | None = None
        self._done = threading.Event()

    @contextlib.contextmanager
    def watching(self, topics: Iterable[tuple[Topic, str]] = ()) -> Iterator[None]:
        """Runs the thread within the block. Each topic comes with the error to raise if it is recreated."""
        for topic, message in topics:
            self._ids[topic.name], self._recreated[topic.name] = topic.id, message
        threading.Thread(target=self._run, name="watch").start()
        try:
            yield
        finally:
            self._done.set()

    def follow(self, partitions: Iterable[int]) -> None:
        self._followed = list(partitions)

    def raise_failure(self) -> None:
        if self._failure:
            raise self._failure

    def _run(self) -> None:
        try:
            with observed(self._stop_when_done):
                while not self._done.wait(_EVERY_S):
                    self._look_until_failure()
        except Stopped:
            pass
        except Exception as error:  # the main loop raises it, and so never runs unwatched
            self._failure = error

    def _stop_when_done(self, _: Wait) -> None:
        if self._done.is_set():
            raise Stopped

    def _look_until_failure(self) -> None:
        """Uses a new admin client each time, because after a failure one may keep asking a dead broker."""
        with contextlib.ExitStack() as stack:
            try:
                admin = stack.enter_context(closing(new_admin(self._settings)))
                while not self._done.is_set():
                    self._look(admin)
                    self._report(None)
                    self._done.wait(_EVERY_S)
            except UserError as error:
                self._report(str(error))

    def _report(self, problem: str | None) -> None:
        if problem and not self._health.broker_problem:
            logs.warning(f"{self._role} topic out of reach", cause=problem)
        elif self._health.broker_problem and not problem:
            logs.info(f"{self._role} topic back in reach")
        self._health.broker_problem = problem

    def _look(self, admin: AdminClient) -> None:
        admin.poll(0)  # drains its queue of log lines
        for name in dict.fromkeys([self.topic, *self._ids]):
            found = existing(admin, self._settings, name).id
            if name in self._ids and not is_same_id(found, self._ids[name]):
                self._failure = UserError(self._recreated[name])
            elif name in self._ids:
                self._ids[name] = found
        self._look_at_ends(admin)
        self.extents = self._find_extents(admin) if self._awaits_outcomes() else {}

    def _awaits_outcomes(self) -> bool:
        is_worker = self._role == "samples"
        return is_worker and self._settings.model.is_enabled and OUTCOMES_PARTITION in self._followed

    def _find_extents(self, admin: AdminClient) -> dict[int, tuple[int, int]]:
        where = (admin, self._settings, self.topic, partitions_of(admin, self._settings, self.topic))
        firsts, ends = first_offsets(*where), end_offsets(*where)
        return {partition: (firsts[partition], end) for partition, end in ends.items()}

    def _look_at_ends(self, admin: AdminClient) -> None:
        followed, now = self._followed, time.monotonic()
        stable = stable_offsets(admin, self._settings, self.topic, followed) if followed else {}
        still = [partition for partition, end in stable.items() if end == self.ends.get(partition)]
        written = end_offsets(admin, self._settings, self.topic, followed) if followed else {}
        self._blocked_since = {p: self._blocked_since.get(p, now) for p in still if written[p] > stable[p]}
        blocked = [p for p, since in self._blocked_since.items() if now - since > _LONG_TRANSACTION_S]
        blocked_by = open_transaction(self.topic, blocked[0], stable[blocked[0]]) if blocked else None
        if blocked_by and not self.blocked_by:
            logs.warning("waiting", what=blocked_by, seconds=_LONG_TRANSACTION_S)
        self.ends, self.written_ends, self.blocked_by = stable, written, blocked_by
