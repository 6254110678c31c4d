"""The Prometheus metrics. Counters move only at a commit, so a replay is never counted twice."""

import collections
import dataclasses
import heapq
import operator
from collections.abc import Iterator

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, ProcessCollector
from prometheus_client.core import GaugeMetricFamily
from prometheus_client.registry import Collector

from cdm.class_warnings import HEADINGS
from cdm.status import PHASES, ClassStatus
from worker.reading.diagnosis import KINDS
from worker.records.refusal import REASONS

_COMMIT_BUCKETS = (0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10)
_RESTORE_BUCKETS = (0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30, 60, 300)


class Metrics:
    def __init__(self, max_classes: int, *, confirms: bool = False) -> None:
        self.registry = CollectorRegistry()
        self.samples = self._counter("samples", "Labelled samples processed.")
        self.unlabelled = self._counter("unlabelled", "Samples skipped for having no label.")
        self.skipped = self._counter("skipped", "Deletions in a stream of changes.")
        self.unknown_features = self._counter("unknown_features", "Values ignored for their unknown name.")
        self.dead_letters = self._counter("dead_letters", "Records refused.", "reason")
        for reason in REASONS:  # start each series at 0, or increase() would miss its first count
            self.dead_letters.labels(reason)
        self.alerts = self._counter("alerts", "Drift alerts.")
        self.dismissals = self._counter("dismissals", "Alarms that were not confirmed.")
        self.input_gap = self._counter("input_gap_records", "Input offsets deleted before they were read.")
        # increase() misses an event from before the first scrape. These timestamps still show it.
        self.last_commit = self._moment("last_commit", "commit")
        self.last_alert = self._moment("last_alert", "alert")
        self.last_gap = self._moment("input_gap", "gap in the input")
        self.commit_seconds = self._histogram("commit_seconds", "Time to commit.", _COMMIT_BUCKETS)
        self.restore_seconds = self._histogram("restore_seconds", "Time to restore.", _RESTORE_BUCKETS)
        self.partitions = PartitionGauges(max_classes, confirms)
        self.registry.register(self.partitions)
        ProcessCollector(registry=self.registry)

    def _counter(self, name: str, meaning: str, *labels: str) -> Counter:
        return Counter(f"cdm_{name}", meaning, labels, registry=self.registry)

    def _moment(self, name: str, event: str) -> Gauge:
        meaning = f"Time of this process's last {event}, or 0."
        return Gauge(f"cdm_{name}_timestamp_seconds", meaning, registry=self.registry)

    def _histogram(self, name: str, meaning: str, buckets: tuple[float, ...]) -> Histogram:
        return Histogram(f"cdm_{name}", meaning, buckets=buckets, registry=self.registry)


@dataclasses.dataclass(frozen=True)
class _Census:
    phases: collections.Counter[str]
    warnings: collections.Counter[str]
    first_classes: list[ClassStatus]


class PartitionGauges(Collector):
    """The gauges of the partitions that the worker owns. A scrape reads copies, never a live processor."""

    def __init__(self, max_classes: int, confirms: bool) -> None:
        self._max_classes, self._confirms = max_classes, confirms
        self._lags: dict[int, int] = {}
        self._censuses: dict[int, _Census] = {}
        self._problems: dict[int, set[str]] = {}

    def set_lag(self, partition: int, records: int) -> None:
        self._lags[partition] = records

    def set_classes(self, partition: int, classes: list[ClassStatus]) -> None:
        # Chosen by label, because a choice that keeps changing would in time create a series for every class.
        first = heapq.nsmallest(self._max_classes, classes, key=operator.attrgetter("label"))
        phases: collections.Counter[str] = collections.Counter(status.phase for status in classes)
        warnings = collections.Counter(kind for status in classes for kind in dict(status.concerns))
        self._censuses[partition] = _Census(phases, warnings, first)

    def set_problems(self, partition: int, kinds: set[str]) -> None:
        self._problems[partition] = kinds

    def forget(self, partition: int) -> None:
        self._lags.pop(partition, None)
        self._censuses.pop(partition, None)
        self._problems.pop(partition, None)

    def collect(self) -> Iterator[GaugeMetricFamily]:
        lag = GaugeMetricFamily("cdm_lag_records", "Input offsets not yet processed.", labels=["partition"])
        for partition, records in self._lags.copy().items():
            lag.add_metric([str(partition)], records)
        censuses = self._censuses.copy()
        classes = GaugeMetricFamily("cdm_classes", "Classes in each phase.", labels=["phase"])
        for phase in PHASES:
            count = sum(census.phases[phase] for census in censuses.values())
            if count or phase != "confirming" or self._confirms:
                classes.add_metric([phase], count)
        warnings = GaugeMetricFamily("cdm_class_warnings", "Classes with each warning.", labels=["kind"])
        for kind in HEADINGS:
            warnings.add_metric([kind], sum(census.warnings[kind] for census in censuses.values()))
        yield from (lag, classes, warnings, self._misconfigured(), *self._per_class(censuses))

    def _misconfigured(self) -> GaugeMetricFamily:
        gauge = GaugeMetricFamily(
            "cdm_misconfigured", "1 while the records do not fit the settings.", labels=["kind"]
        )
        found = set().union(*self._problems.copy().values())
        for kind in KINDS:
            gauge.add_metric([kind], kind in found)
        return gauge

    def _per_class(self, censuses: dict[int, _Census]) -> list[GaugeMetricFamily]:
        ratio, last_seen, learning, error_rate = gauges = [
            GaugeMetricFamily(f"cdm_class_{name}", meaning, labels=["label", "partition"])
            for name, meaning in (
                ("statistic_ratio", "The statistic over its threshold; an alert comes above 1."),
                ("last_seen_timestamp_seconds", "Timestamp of the class's last sample."),
                ("learning", "1 while the class learns its reference."),
                ("error_rate", "The share of this epoch's predictions that were wrong."),
            )
        ]
        known = {(s.label, str(p)): s for p, census in censuses.items() for s in census.first_classes}
        for labels in sorted(known)[: self._max_classes]:
            status = known[labels]
            learning.add_metric(labels, float(status.phase == "learning"))
            if status.statistic is not None and status.threshold:
                ratio.add_metric(labels, status.statistic / status.threshold)
            if status.last_seen is not None:
                last_seen.add_metric(labels, status.last_seen / 1000)
            if status.error_rate is not None:
                error_rate.add_metric(labels, status.error_rate)
        return gauges
