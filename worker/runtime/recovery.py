"""Recovers from a failure by starting over: new Kafka clients, which continue from the last commit."""

import time
from collections.abc import Callable

from worker.errors import UserError
from worker.kafka.connection import new_admin
from worker.kafka.coordinators import check_coordinators
from worker.kafka.deadlines import closing
from worker.kafka.errors import MayPass
from worker.runtime import logs
from worker.runtime.health import Health
from worker.settings import Settings

_MOST_SETBACKS = 10
_FORGIVEN_AFTER_S = 300


class StartOver(Exception):
    """The clients must be replaced. The outcome of the last transaction is unknown."""


class NoCoordinator(StartOver):
    """The group coordinator or the transaction coordinator never accepted the client."""


class Setbacks:
    """Counts failures since the last commit, and raises `UserError` at the tenth.

    A process that can never commit then exits, and does not look healthy. Failures during an outage of the
    brokers are not counted.
    """

    def __init__(self, health: Health) -> None:
        self._health = health
        self.clear()

    def clear(self) -> None:
        """Resets the count. Call it after each commit."""
        self._count, self._last = 0, time.monotonic()

    def add(self, cause: Exception) -> None:
        if time.monotonic() - self._last > _FORGIVEN_AFTER_S:
            self._count = 0
        if not self._health.had_outage_since(self._last):
            self._count += 1
        self._last = time.monotonic()
        if self._count >= _MOST_SETBACKS:
            raise UserError(f"gave up after {self._count} failures in a row; the last: {cause}")


def keep_running(settings: Settings, health: Health, setbacks: Setbacks, attempt: Callable[[], None]) -> None:
    """Calls `attempt`, which makes its own clients, until it returns or a stop is asked for."""
    while not health.stop.is_set():
        try:
            return attempt()
        except (StartOver, MayPass) as cause:
            health.busy_with = f"starting over: {cause}"
            health.starts_over += 1
            logs.warning("starting over", cause=str(cause))
            if isinstance(cause, NoCoordinator) and not health.broker_problem:
                with closing(new_admin(settings)) as admin:
                    check_coordinators(admin, settings)
            setbacks.add(cause)
            if isinstance(cause, MayPass):  # such a failure can be immediate, so do not spin
                health.stop.wait(1)
