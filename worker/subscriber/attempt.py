"""One attempt at a job: the interface that a command and a webhook share."""

from typing import NamedTuple, Protocol

from worker.wire.alerts import Alert


class ReceivedAlert(NamedTuple):
    alert: Alert
    json: bytes
    """The record's value. Jobs get this, so that they also see fields that a later release has added."""


class AttemptResult(NamedTuple):
    failure: str | None = None
    """Why the attempt failed, or None if it succeeded."""
    final: bool = False
    """Whether retrying is pointless."""
    retry_after_s: float = 0
    """How long the receiver asked to be left alone."""


class Attempt(Protocol):
    def wait(self, seconds: float) -> AttemptResult | None:
        """Waits up to `seconds` for the result. Returns None if the attempt is still running."""

    def cancel(self) -> None:
        """Ends an attempt that has passed its time-out."""
