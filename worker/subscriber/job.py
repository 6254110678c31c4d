"""Runs a command or a webhook on a batch of alerts, and retries it with backoff until it succeeds."""

import math
import time
from collections.abc import Callable, Sequence

from worker.clients import Notify
from worker.errors import UserError
from worker.subscriber.attempt import Attempt, AttemptResult, ReceivedAlert
from worker.subscriber.command import CommandJob
from worker.subscriber.metrics import SubscriberMetrics
from worker.subscriber.webhook import Webhook

FIRST_BACKOFF_S = 1
LONGEST_BACKOFF_S = 300
LONGEST_RETRY_AFTER_S = 3600
_TICK_S = 0.2

Target = CommandJob | Webhook


class Job:
    """The attempts for one batch. They run in the background, so that the caller can keep polling Kafka."""

    def __init__(
        self, target: Target, alerts: Sequence[ReceivedAlert], notify: Notify, metrics: SubscriberMetrics
    ) -> None:
        self.succeeded = False
        self._target, self._alerts, self._notify, self._metrics = target, alerts, notify, metrics
        self._name = f"alert {alerts[0].alert.id}" + (f" with {len(alerts) - 1} more" if alerts[1:] else "")
        self._attempt: Attempt | None = None
        self._failures = 0
        self._due = time.monotonic()
        self._deadline = math.inf

    @property
    def is_running(self) -> bool:
        return self._attempt is not None

    def advance(self, seconds: float) -> None:
        """Starts an attempt if one is due, and waits up to `seconds` for it to end."""
        if self._attempt is None and not self.succeeded and time.monotonic() >= self._due:
            self._attempt = self._target.start(self._alerts)
            self._deadline = time.monotonic() + (self._target.timeout_s or math.inf)
            self._metrics.running.set(1)
        if self._attempt is None:
            time.sleep(seconds)
        else:
            self._wait(self._attempt, seconds)

    def finish_attempt(self, tick: Callable[[], None]) -> None:
        """Waits for the running attempt, if there is one, and calls `tick` regularly meanwhile."""
        while self._attempt is not None:
            tick()
            self._wait(self._attempt, _TICK_S)

    def _wait(self, attempt: Attempt, seconds: float) -> None:
        result = attempt.wait(seconds)
        if result is None and time.monotonic() >= self._deadline:
            attempt.cancel()
            result = AttemptResult(f"timed out after {self._target.timeout_s:g} s")
        if result is None:
            return
        self._attempt, self.succeeded = None, result.failure is None
        self._failures = 0 if self.succeeded else self._failures + 1
        self._metrics.attempt_ended(self._failures)
        if not self.succeeded:
            self._failed(result)

    def _failed(self, result: AttemptResult) -> None:
        kept = f"{self._name} stays unhandled, for the next run"
        if result.final:
            raise UserError(f"{result.failure}: {kept}")
        if self._failures == self._target.attempts:
            raise UserError(f"the last of {self._failures} attempts failed ({result.failure}): {kept}")
        backoff = FIRST_BACKOFF_S * 2 ** min(self._failures - 1, 20)
        backoff = max(min(backoff, LONGEST_BACKOFF_S), min(result.retry_after_s, LONGEST_RETRY_AFTER_S))
        self._due = time.monotonic() + backoff
        self._notify(f"the job for {self._name} failed ({result.failure}); next attempt in {backoff} s")
