"""What a backtest found."""

import functools
from collections import Counter
from dataclasses import dataclass, field

from cdm.model.status import ModelStatus
from cdm.status import ClassStatus, warning_kind
from worker.backtest.curves import Curve, Curves
from worker.backtest.evidence import Evidence
from worker.backtest.misconfiguration import Misconfiguration
from worker.backtest.plan import Plan
from worker.backtest.tally import ClassTally, Coverage
from worker.backtest.truth import Detection, KnownChange
from worker.wire.alerts import Alert
from worker.wire.dead_letters import DeadLetter

MODEL_KINDS = ("budget", "shares")
"""The kinds of alert that are about the whole model. The others are about one class."""


@dataclass(frozen=True)
class ClassResult:
    """What happened to one class in one partition."""

    partition: int
    status: ClassStatus
    tally: ClassTally
    stopped: bool  # its samples ended well before the history did
    alerts: list[Alert]  # its drifts and breaks
    curve: Curve | None

    @property
    def monitored(self) -> int:
        return self.tally.coverage.monitored

    @property
    def monitored_share(self) -> float:
        return self.tally.coverage.share(self.monitored)

    @property
    def error_rate(self) -> float | None:
        return self.tally.wrong / self.tally.predicted if self.tally.predicted else None

    @functools.cached_property
    def warnings(self) -> dict[str, str]:
        """The class's warnings by kind: those that hold at the end, and those that came with an alert."""
        texts = [*(text for alert in self.alerts for text in alert.warnings), *self.status.warnings]
        return {kind: text for text in texts if (kind := warning_kind(text)) != "stopped"}


@dataclass(frozen=True)
class ModelResult:
    """The whole model over the whole history, whichever classes `--only` names."""

    label_counts: Counter[str]
    predicted: int  # the samples that have a label and a prediction
    wrong: int
    budgets_spent: int
    status: ModelStatus | None  # at the end; None if the plan does not run the model monitor

    @property
    def samples(self) -> int:
        """The labelled samples."""
        return self.label_counts.total()

    @property
    def error_rate(self) -> float | None:
        return self.wrong / self.predicted if self.predicted else None


@dataclass(frozen=True, kw_only=True)
class ReplayResult:
    """The result of replaying the history with one ARL0."""

    arl0: float
    alerts: list[Alert]  # by partition, then by offset
    model: ModelResult
    classes: list[ClassResult]
    span: tuple[int, int] | None  # the first and the last event time, if the samples have times
    baselines: dict[str, list[Detection]]  # by detector
    curves: dict[int, Curves]  # by partition; empty unless the plan asked for curves
    evidence: dict[str, Evidence]  # by the alert's id; empty unless the plan asked for curves

    @functools.cached_property
    def alerts_by_time(self) -> list[Alert]:
        """The alerts of all partitions in the order of their event times."""
        if len({alert.partition for alert in self.alerts}) == 1:
            return self.alerts
        return sorted(self.alerts, key=lambda alert: alert.timestamp or 0)

    @functools.cached_property
    def coverage(self) -> Coverage:
        return sum((found.tally.coverage for found in self.classes), Coverage())

    @property
    def monitored_share(self) -> float:
        return self.coverage.share(self.coverage.monitored)

    @property
    def expected_by_chance(self) -> float:
        return self.coverage.tested / self.arl0

    @property
    def dismissals(self) -> int:
        return sum(found.status.dismissals for found in self.classes)

    @property
    def error_rate(self) -> float | None:
        predicted = sum(found.tally.predicted for found in self.classes)
        return sum(found.tally.wrong for found in self.classes) / predicted if predicted else None


@dataclass
class Skipped:
    """Counts of the input that reached no monitor. They do not depend on the ARL0."""

    unlabelled: int = 0
    unknown_features: int = 0
    dead_letters: Counter[str] = field(default_factory=Counter)
    first_letters: dict[str, DeadLetter] = field(default_factory=dict)  # by reason


@dataclass(frozen=True, kw_only=True)
class Result:
    plan: Plan
    source: str
    paths: list[str]  # the files that were read
    features: tuple[str, ...] | None  # the features' names, if the history is a file that has names
    fields: list[str]  # all of a table's columns, even those that only later rows have; empty for a topic
    notices: list[str]
    skipped: Skipped
    misconfigurations: list[Misconfiguration]
    changes: list[KnownChange]
    replays: list[ReplayResult]

    @property
    def is_topic(self) -> bool:
        return not self.plan.files

    @property
    def unit(self) -> str:
        return "record" if self.is_topic else "row"

    @property
    def samples(self) -> int:
        return sum(found.status.seen for found in self.replays[0].classes)

    @functools.cached_property
    def labels(self) -> set[str]:
        return {found.status.label for found in self.replays[0].classes}
