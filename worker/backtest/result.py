"""What a backtest found."""

from collections import Counter
from dataclasses import dataclass, field

from cdm.status import ClassStatus
from worker.backtest.curves import Curve, Curves
from worker.backtest.plan import Plan
from worker.backtest.truth import Alarm, Change
from worker.wire.alerts import Alert
from worker.wire.dead_letters import DeadLetter


@dataclass(frozen=True)
class ClassResult:
    """One monitor: a class, or the part of it in one partition."""

    partition: int
    status: ClassStatus
    monitored: int
    alerts: list[Alert]
    curve: Curve | None


@dataclass(frozen=True)
class Outcome:
    """The history under one ARL0."""

    arl0: float
    alerts: list[Alert]  # by partition, then in order
    classes: list[ClassResult]
    axes: dict[int, Curves]  # by partition; empty unless the plan asked for curves
    rivals: dict[str, list[Alarm]]  # by detector

    @property
    def expected_by_chance(self) -> float:
        return sum(found.monitored for found in self.classes) / self.arl0


@dataclass
class Skipped:
    """What no monitor saw. It is the same under every ARL0."""

    unlabelled: int = 0
    unknown_features: int = 0
    dead_letters: Counter[str] = field(default_factory=Counter)
    first_letters: dict[str, DeadLetter] = field(default_factory=dict)  # by reason


@dataclass(frozen=True, kw_only=True)
class Result:
    plan: Plan
    source: str
    is_topic: bool
    features: tuple[str, ...] | None  # the columns taken, for a file that names them
    notices: list[str]
    skipped: Skipped
    changes: list[Change]
    outcomes: list[Outcome]

    @property
    def unit(self) -> str:
        return "record" if self.is_topic else "row"

    @property
    def samples(self) -> int:
        return sum(found.status.seen for found in self.outcomes[0].classes)

    @property
    def labels(self) -> set[str]:
        return {found.status.label for found in self.outcomes[0].classes}
