"""Asks after the samples topic now and then: the consumer does not say that brokers are away or back."""

import contextlib
import threading
from collections.abc import Iterator

from confluent_kafka.admin import AdminClient

from worker.errors import UserError
from worker.kafka.topics import Topic, existing
from worker.service import logs
from worker.service.health import Health
from worker.settings import Settings

_EVERY_S = 2
_PATIENCE_S = 5


class Watch:
    def __init__(self, admin: AdminClient, settings: Settings, health: Health) -> None:
        self._admin, self._health = admin, health
        self._settings = settings.model_copy(
            update={"broker_timeout_s": min(settings.broker_timeout_s, _PATIENCE_S)}
        )
        self._failure: UserError | None = None

    @contextlib.contextmanager
    def watching(self, samples: Topic) -> Iterator[None]:
        done = threading.Event()
        threading.Thread(target=self._run, args=(samples, done), name="watch").start()
        try:
            yield
        finally:
            done.set()

    def raise_failure(self) -> None:
        if self._failure:
            raise self._failure

    def _run(self, samples: Topic, done: threading.Event) -> None:
        while not done.wait(_EVERY_S):
            problem = self._look(samples)
            if problem and not self._health.broker_problem:
                logs.warning("samples topic out of reach", cause=problem)
            elif self._health.broker_problem and not problem:
                logs.info("samples topic back in reach")
            self._health.broker_problem = problem

    def _look(self, samples: Topic) -> str | None:
        self._admin.poll(0)  # drains its queue of log lines
        try:
            found = existing(self._admin, self._settings, samples.name)
        except UserError as error:
            return str(error)
        if found.id != samples.id:
            self._failure = UserError(
                f"samples topic {samples.name} was deleted and created again, so the checkpoints no longer "
                "fit it: set CDM_STATE_TOPIC to a new topic, then run `cdm topics create`"
            )
        return None
