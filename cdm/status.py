"""The status of a class: its phase, its statistic and its warnings."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

from cdm import class_warnings
from cdm.class_warnings import ClassWarning, warning_kind
from cdm.method import Method

__all__ = [
    "PHASES",
    "BreakKind",
    "BrokenFeature",
    "ClassStatus",
    "Phase",
    "mark_stopped",
    "warning_kind",
]

Phase = Literal["learning", "monitoring", "held", "confirming"]
PHASES: tuple[Phase, ...] = ("learning", "monitoring", "held", "confirming")
BreakKind = Literal["blank", "stuck", "out of range", "too small", "new text", "moved"]

_HOUR, _DAY = 3_600_000, 86_400_000
# A class has stopped once it has been silent for this many times its mean gap between samples.
_SILENT_GAPS = 30


@dataclass(frozen=True, slots=True)
class BrokenFeature:
    """A feature that a `break` alert reported, and that has neither recovered nor become a drift."""

    name: str
    what: BreakKind
    since: int | None
    """The event time at which it broke, in milliseconds, if the samples have times."""


@dataclass(frozen=True, slots=True)
class ClassStatus:
    label: str
    phase: Phase
    epoch: int
    progress: float
    """How far learning or confirming has come, from 0 to 1. It is 1 in the other phases."""
    seen: int
    """The number of its samples, in all phases and epochs."""
    samples: int
    """The number of samples monitored in this epoch."""
    statistic: float | None
    threshold: float | None
    """Both as of the last monitored sample, and of the part that is nearest to an alarm."""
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
    concerns: tuple[ClassWarning, ...] = ()
    """The warnings, each with its kind."""
    broken: tuple[BrokenFeature, ...] = ()
    """The features that are broken now. Always empty without `breaks`."""
    mean_gap: float | None = None
    """The mean event time between two of its samples, in milliseconds, if that is known."""
    stopped: bool = False
    """Whether other classes have gone on for far longer than this one usually waits for a sample."""

    @property
    def unwatched_features(self) -> int:
        return self.method.unwatched_features(self.width)

    @property
    def warnings(self) -> tuple[str, ...]:
        return tuple(text for _, text in self.concerns)


def mark_stopped(statuses: Sequence[ClassStatus], now: int | None = None) -> list[ClassStatus]:
    """The same statuses, with `stopped` and a warning on each class that has long been silent.

    `now` is the stream's event time, by default the latest `last_seen` among `statuses`. A class that is
    alone in its partition can be judged only together with the classes of the other partitions.
    """
    if now is None:
        # A class with hardly any samples is left out, or its one wrong timestamp would stop all the others.
        now = max((s.last_seen for s in statuses if s.last_seen and s.mean_gap is not None), default=0)
    return [_marked(status, now) for status in statuses]


def _marked(status: ClassStatus, now: int) -> ClassStatus:
    if status.last_seen is None or status.stopped:
        return status
    gap = _DAY if status.mean_gap is None else status.mean_gap
    if now - status.last_seen <= max(_SILENT_GAPS * gap, status.method.window_ms or _DAY, _HOUR):
        return status
    warning = class_warnings.stopped(status.last_seen, now - status.last_seen)
    return replace(status, stopped=True, concerns=(warning, *status.concerns))
