"""What a command and a webhook have in common: each is tried on some alerts, and succeeds or fails."""

from typing import NamedTuple, Protocol


class Parcel(NamedTuple):
    """An alert as a job gets it, with any fields that a later release has added."""

    id: str
    json: bytes


class AttemptResult(NamedTuple):
    failure: str | None = None
    final: bool = False
    """No further attempt can succeed."""
    retry_after_s: float = 0


class Attempt(Protocol):
    def wait(self, seconds: float) -> AttemptResult | None:
        """None while it is still running."""

    def cancel(self) -> None:
        """Ends an attempt that has passed its time-out."""
