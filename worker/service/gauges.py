"""The Prometheus gauges that describe the classes and the model in the partitions that a worker owns."""

import collections
import dataclasses
import heapq
from collections.abc import Callable, Iterable, Iterator, Sequence

from prometheus_client.core import GaugeMetricFamily
from prometheus_client.registry import Collector

from cdm.class_warnings import HEADINGS
from cdm.model import ModelStatus
from cdm.status import PHASES, ClassStatus
from worker.processor.monitors import MONITOR_PROBLEMS
from worker.processor.new_classes import FEW_SAMPLES
from worker.reading.diagnosis import KINDS
from worker.terminal import printable

_Series = Iterable[tuple[Sequence[object], float | None]]
_CLASS_GAUGES: list[tuple[str, str, Callable[[ClassStatus], float | None]]] = [
    (
        "statistic_ratio",
        "The statistic over its threshold; an alarm comes above 1.",
        lambda s: s.statistic / s.threshold if s.statistic is not None and s.threshold else None,
    ),
    (
        "last_seen_timestamp_seconds",
        "Timestamp of the class's last sample.",
        lambda s: None if s.last_seen is None else s.last_seen / 1000,
    ),
    ("learning", "1 while the class learns its reference.", lambda s: s.phase == "learning"),
    ("error_rate", "The share of this epoch's predictions that were wrong.", lambda s: s.error_rate),
]


@dataclasses.dataclass(frozen=True)
class _Census:
    phases: collections.Counter[str]
    warnings: collections.Counter[str]
    first_classes: list[ClassStatus]
    broken_classes: list[ClassStatus]


class PartitionGauges(Collector):
    """A scrape reads the copies that are kept here, and never a live processor."""

    def __init__(self, max_classes: int, confirms: bool) -> None:
        self._max_classes, self._confirms = max_classes, confirms
        self._lags: dict[int, int] = {}
        self._censuses: dict[int, _Census] = {}
        self._problems: dict[int, set[str]] = {}
        self._monitors: dict[int, tuple[float, ModelStatus | None]] = {}

    def set_lag(self, partition: int, records: int) -> None:
        self._lags[partition] = records

    def set_monitors(self, partition: int, new_classes_ratio: float, model: ModelStatus | None) -> None:
        self._monitors[partition] = new_classes_ratio, model

    def set_classes(self, partition: int, classes: list[ClassStatus]) -> None:
        # A pushed reference leaves an idle copy of its class in every partition that gets no sample of it.
        classes = [status for status in classes if status.seen]
        self._censuses[partition] = _Census(
            collections.Counter(status.phase for status in classes),
            collections.Counter(kind for status in classes for kind in dict(status.concerns)),
            heapq.nsmallest(self._max_classes, classes, key=_precedence),
            [status for status in classes if status.broken],
        )

    def set_problems(self, partition: int, kinds: set[str]) -> None:
        self._problems[partition] = kinds

    def forget(self, partition: int) -> None:
        for by_partition in (self._lags, self._censuses, self._problems, self._monitors):
            by_partition.pop(partition, None)

    def collect(self) -> Iterator[GaugeMetricFamily]:
        censuses, problems = self._censuses.copy(), set().union(*self._problems.copy().values())
        lags = (([partition], records) for partition, records in self._lags.copy().items())
        yield _gauge("lag_records", "Input offsets not yet processed.", ["partition"], lags)
        kinds = (([kind], kind in problems) for kind in (*KINDS, *MONITOR_PROBLEMS))
        yield _gauge("misconfigured", "1 while the records do not fit the settings.", ["kind"], kinds)
        yield from self._counts(censuses)
        yield from self._per_class(censuses)
        yield from self._breaks(censuses)
        totals = sorted(self._monitors.copy().items())
        yield _gauge(
            "new_classes_memory_ratio",
            "Memory of the classes with hardly any samples, over its bound. At 1, new classes are refused.",
            ["partition"],
            (([partition], ratio) for partition, (ratio, _) in totals),
        )
        if model := next((model for _, (_, model) in totals if model), None):
            yield from _budget(model)
            yield from self._shares(model)

    def _counts(self, censuses: dict[int, _Census]) -> Iterator[GaugeMetricFamily]:
        counts = {phase: sum(census.phases[phase] for census in censuses.values()) for phase in PHASES}
        phases = (([p], count) for p, count in counts.items() if count or p != "confirming" or self._confirms)
        yield _gauge("classes", "Classes in each phase.", ["phase"], phases)
        warnings = (([kind], sum(census.warnings[kind] for census in censuses.values())) for kind in HEADINGS)
        yield _gauge("class_warnings", "Classes with each warning.", ["kind"], warnings)

    def _per_class(self, censuses: dict[int, _Census]) -> Iterator[GaugeMetricFamily]:
        known = [(status, p) for p, census in censuses.items() for status in census.first_classes]
        chosen = heapq.nsmallest(self._max_classes, known, key=lambda pair: (_precedence(pair[0]), pair[1]))
        for name, meaning, value_of in _CLASS_GAUGES:
            series = (([status.label, partition], value_of(status)) for status, partition in chosen)
            yield _gauge(f"class_{name}", meaning, ["label", "partition"], series)

    def _breaks(self, censuses: dict[int, _Census]) -> Iterator[GaugeMetricFamily]:
        broken = sorted(
            (status.label, partition, feature.name, feature.what)
            for partition, census in censuses.items()
            for status in census.broken_classes
            for feature in status.broken
        )
        yield _gauge(
            "broken_features", "Features that are broken now, in all classes.", [], [([], len(broken))]
        )
        labels, series = ["label", "partition", "feature", "fault"], broken[: self._max_classes]
        yield _gauge("feature_broken", "1 while the feature is broken.", labels, ((s, 1) for s in series))

    def _shares(self, model: ModelStatus) -> Iterator[GaugeMetricFamily]:
        shares = [
            ([share.label, of], share)
            for of, found in (("labels", model.shares), ("predictions", model.predicted_shares))
            for share in heapq.nsmallest(
                self._max_classes, found, key=lambda share: (share.samples < FEW_SAMPLES, share.label)
            )
        ]
        labels = ["label", "of"]
        recent = ((key, share.share) for key, share in shares)
        yield _gauge("model_class_share", "The class's share of the recent samples.", labels, recent)
        usual = ((key, share.reference_share) for key, share in shares)
        yield _gauge("model_class_reference_share", "The share that it is compared with.", labels, usual)


def _budget(model: ModelStatus) -> Iterator[GaugeMetricFamily]:
    target, budget = model.settings.error_target, model.settings.error_budget
    yield _gauge("model_error_target", "The error rate that is acceptable.", [], [([], target)])
    versions = {version.version or "": version for version in model.versions}.items()
    rates = (([name], version.error_rate) for name, version in versions)
    yield _gauge("model_error_rate", "The version's recent error rate.", ["version"], rates)
    spent = (([name], version.spent_share) for name, version in versions)
    yield _gauge("model_budget_spent_ratio", "Share of the budget spent; alerts at 1.", ["version"], spent)
    paces = (([name], v.excess_per_day and v.excess_per_day / budget) for name, v in versions if budget)
    meaning = "Budgets spent in a day of event time at the recent pace; negative below the target."
    yield _gauge("model_budget_spent_per_day", meaning, ["version"], paces)


def _precedence(status: ClassStatus) -> tuple[bool, str]:
    """Orders classes by label, because a choice that keeps changing would create a series for each in time.

    New classes come last, so that ids that were taken for labels do not displace the real classes.
    """
    return status.seen < FEW_SAMPLES, status.label


def _gauge(name: str, meaning: str, labels: list[str], series: _Series) -> GaugeMetricFamily:
    """A gauge without the series whose value is None, and with control characters in labels escaped."""
    gauge = GaugeMetricFamily(f"cdm_{name}", meaning, labels=labels)
    # Through a dict, since two labels can look alike once escaped, and a repeated series fails the scrape.
    values = {tuple(map(_label_value, key)): value for key, value in series if value is not None}
    for key, value in values.items():
        gauge.add_metric(key, value)
    return gauge


def _label_value(part: object) -> str:
    """Spells out control characters, except line feeds, which Prometheus's text format escapes itself."""
    return "\n".join(map(printable, str(part).split("\n")))
