"""A command or a webhook, tried on the same alerts until it succeeds."""

import math
import time
from collections.abc import Callable, Sequence

from worker.clients import Notify
from worker.clients.attempt import Attempt, AttemptResult, Parcel
from worker.clients.command import CommandJob
from worker.clients.subscriber_metrics import SubscriberMetrics
from worker.clients.webhook import Webhook
from worker.errors import UserError

__all__ = ["CommandJob", "Job", "Target"]

FIRST_BACKOFF_S = 1
LONGEST_BACKOFF_S = 300
_TICK_S = 0.2

Target = CommandJob | Webhook


class Job:
    """Never blocks for long, so that its caller can keep its place in the consumer group."""

    def __init__(
        self, target: Target, alerts: Sequence[Parcel], notify: Notify, metrics: SubscriberMetrics
    ) -> None:
        self.succeeded = False
        self._target, self._alerts, self._notify, self._metrics = target, alerts, notify, metrics
        self._name = f"alert {alerts[0].id}" + (f" with {len(alerts) - 1} more" if len(alerts) > 1 else "")
        self._attempt: Attempt | None = None
        self._failures = 0
        self._due = time.monotonic()
        self._deadline = math.inf

    @property
    def is_running(self) -> bool:
        return self._attempt is not None

    def advance(self, seconds: float) -> None:
        """Starts an attempt if one is due, and waits for it that long at most."""
        if self._attempt is None and not self.succeeded and time.monotonic() >= self._due:
            self._attempt = self._target.start(self._alerts)
            self._deadline = time.monotonic() + (self._target.timeout_s or math.inf)
            self._metrics.running.set(1)
        if self._attempt is None:
            time.sleep(seconds)
        else:
            self._wait(self._attempt, seconds)

    def finish_attempt(self, tick: Callable[[], None]) -> None:
        """Waits for the running attempt, if there is one."""
        while self._attempt is not None:
            tick()
            self._wait(self._attempt, _TICK_S)

    def _wait(self, attempt: Attempt, seconds: float) -> None:
        outcome = attempt.wait(seconds)
        if outcome is None and time.monotonic() >= self._deadline:
            attempt.cancel()
            outcome = AttemptResult(f"timed out after {self._target.timeout_s:g} s")
        if outcome is None:
            return
        self._attempt, self.succeeded = None, outcome.failure is None
        self._failures = 0 if self.succeeded else self._failures + 1
        self._metrics.attempt_ended(self._failures)
        if not self.succeeded:
            self._failed(outcome)

    def _failed(self, outcome: AttemptResult) -> None:
        kept = f"{self._name} stays unhandled, for the next run"
        if outcome.final:
            raise UserError(f"{outcome.failure}: {kept}")
        if self._failures == self._target.attempts:
            raise UserError(f"the last of {self._failures} attempts failed ({outcome.failure}): {kept}")
        backoff = FIRST_BACKOFF_S * 2 ** min(self._failures - 1, 20)
        backoff = min(max(backoff, outcome.retry_after_s), LONGEST_BACKOFF_S)
        self._due = time.monotonic() + backoff
        self._notify(f"the job for {self._name} failed ({outcome.failure}); next attempt in {backoff} s")
