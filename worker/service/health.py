"""Whether the worker is alive, ready, or asked to stop."""

import threading
import time

# Far above any one call of the loop, compiling the kernels on a busy machine included.
_STALL_S = 120
# How long a stopping worker waits for the brokers: well within Kubernetes' 30 s.
_GRACE_S = 10


class Stopped(Exception):
    """Unwinds work that is no longer wanted."""


class Health:
    """Written by the worker's threads and read by the probes'."""

    def __init__(self, stop: threading.Event) -> None:
        self.stop = stop
        self.busy_with: str | None = "starting"
        self.broker_problem: str | None = None
        self._beat = time.monotonic()
        self._give_up_at: float | None = None

    def beat(self) -> None:
        self._beat = time.monotonic()

    def beat_or_stop(self) -> None:
        """For a wait in which nothing is at stake."""
        self.beat()
        if self.stop.is_set():
            raise Stopped

    def beat_or_give_up(self) -> None:
        """For a wait that is worth finishing even when asked to stop."""
        self.beat()
        if self.stop.is_set():
            self._give_up_at = self._give_up_at or self._beat + _GRACE_S
            if self._beat >= self._give_up_at:
                raise Stopped

    def why_not_alive(self) -> str | None:
        silence = time.monotonic() - self._beat
        return f"the loop has not turned for {silence:.0f} s" if silence > _STALL_S else None

    def why_not_ready(self) -> str | None:
        return (
            "stopping"
            if self.stop.is_set()
            else self.why_not_alive() or self.broker_problem or self.busy_with
        )
