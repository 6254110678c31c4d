"""A class as an operator sees it."""

from dataclasses import dataclass
from typing import Literal

from cdm.class_warnings import Concern, concern_kind
from cdm.method import Method

__all__ = ["PHASES", "ClassStatus", "Phase", "concern_kind"]

Phase = Literal["learning", "monitoring", "held", "confirming"]
PHASES: tuple[Phase, ...] = ("learning", "monitoring", "held", "confirming")


@dataclass(frozen=True, slots=True)
class ClassStatus:
    label: str
    phase: Phase
    epoch: int
    progress: float
    """The share of its rows and of its window that it has: below 1 only while it learns or confirms."""
    seen: int
    """Its samples, in all phases and epochs."""
    samples: int
    """Those monitored in this epoch."""
    statistic: float | None
    threshold: float | None
    """Both as of the last monitored sample, and of the part that is nearest to firing."""
    last_seen: int | None
    """The last sample's timestamp in milliseconds, if it had one."""
    width: int
    """Its number of features."""
    stride: int
    method: Method
    """The settings of this epoch."""
    dependence: float
    """The reference's lag-1 rank correlation, or 0 if it passed for independent."""
    dismissals: int = 0
    """Alarms that were not confirmed, in all epochs."""
    error_rate: float | None = None
    """The share of this epoch's predictions that were wrong."""
    concerns: tuple[Concern, ...] = ()
    """The warnings, each with its kind."""

    @property
    def unwatched_features(self) -> int:
        return self.method.unwatched_features(self.width)

    @property
    def warnings(self) -> tuple[str, ...]:
        return tuple(text for _, text in self.concerns)
