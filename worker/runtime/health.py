"""Whether the process is alive, whether it is ready, and whether it has been asked to stop."""

import math
import threading
import time

from worker.kafka.deadlines import Wait
from worker.runtime import logs

# A loop that is silent for this long counts as dead. It is far above the longest step, which is compiling the
# kernels on a busy machine.
_STALL_S = 120
# A loop that is silent for this long counts as unready.
_PAUSE_S = 10
# How long a stopping process waits for the brokers. Kubernetes kills it after 30 s.
_GRACE_S = 10
_UNREADY_AFTER_S = 2


class Stopped(Exception):
    """Raised inside a wait, to end it because a stop was asked for."""


class Health:
    """The state behind /healthz and /readyz.

    The main loop calls `beat` at each turn to show that it is alive, and sets `busy_with` to the reason why
    it is not ready, or to None.
    """

    def __init__(self, stop: threading.Event) -> None:
        self.stop = stop
        self.busy_with: str | None = "starting"
        self.starts_over = 0
        self._broker_problem: str | None = None
        self._outage_at = -math.inf
        self._beat = time.monotonic()
        self._give_up_at: float | None = None

    @property
    def broker_problem(self) -> str | None:
        return self._broker_problem

    @broker_problem.setter
    def broker_problem(self, problem: str | None) -> None:
        if problem or self._broker_problem:
            self._outage_at = time.monotonic()
        self._broker_problem = problem

    def had_outage_since(self, moment: float) -> bool:
        return self._broker_problem is not None or self._outage_at >= moment

    def beat(self) -> None:
        self._beat = time.monotonic()

    def beat_or_stop(self) -> None:
        """Beats, and raises `Stopped` if a stop was asked for."""
        self.beat()
        if self.stop.is_set():
            raise Stopped

    def beat_or_give_up(self) -> None:
        """Beats, and raises `Stopped` only some seconds after a stop was asked for, so a commit can end."""
        self.beat()
        if self.stop.is_set():
            self._give_up_at = self._give_up_at or self._beat + _GRACE_S
            if self._beat >= self._give_up_at:
                raise Stopped

    def wait_out(self, event: str, outage: Exception) -> None:
        """Logs an outage, turns unready, and pauses before the caller tries again. Raises `Stopped`."""
        logs.warning(event, cause=str(outage))
        self.busy_with = str(outage)
        self.stop.wait(1)
        self.beat_or_stop()

    def observe(self, wait: Wait) -> None:
        """An observer for `deadlines.observed`. It reports a long wait, and ends the wait at a stop."""
        self._report(wait)
        self.beat_or_stop()

    def observe_patiently(self, wait: Wait) -> None:
        """Like `observe`, but lets the wait go on for some seconds after a stop."""
        self._report(wait)
        self.beat_or_give_up()

    def why_not_alive(self) -> str | None:
        return self._silence(_STALL_S)

    def why_not_ready(self) -> str | None:
        if self.stop.is_set():
            return "stopping"
        return self.why_not_alive() or self._broker_problem or self.busy_with or self._silence(_PAUSE_S)

    def _silence(self, limit: float) -> str | None:
        silence = time.monotonic() - self._beat
        return f"the loop has not turned for {silence:.0f} s" if silence > limit else None

    def _report(self, wait: Wait) -> None:
        if wait.seconds > _UNREADY_AFTER_S:
            self.busy_with = f"waiting for {wait.what}"
        if wait.is_news():
            logs.warning("waiting", what=wait.what, seconds=round(wait.seconds))
