"""The Prometheus metrics. Counters move only at a commit, so a replay is never counted twice."""

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, ProcessCollector

from cdm.drift import KINDS
from worker.records.refusal import REASONS
from worker.service.gauges import PartitionGauges

_COMMIT_BUCKETS = (0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10)
_RESTORE_BUCKETS = (0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30, 60, 300)


class Metrics:
    def __init__(self, max_classes: int, *, confirms: bool = False) -> None:
        self.registry = CollectorRegistry()
        self.samples = self._counter("samples", "Labelled samples processed.")
        self.unlabelled = self._counter(
            "unlabelled", "Samples without a label, including those that ingest dropped."
        )
        self.skipped = self._counter("skipped", "Deletions in a stream of changes.")
        self.unknown_features = self._counter("unknown_features", "Values ignored for their unknown name.")
        self.dead_letters = self._counter("dead_letters", "Records refused.", "reason")
        for reason in REASONS:  # start each series at 0, or increase() would miss its first count
            self.dead_letters.labels(reason)
        self.alerts = self._counter("alerts", "Alerts of all kinds.")
        self.alerts_by_kind = self._counter("alerts_by_kind", "Alerts of each kind.", "kind")
        self.outcomes = self._counter("outcomes", "Outcomes given to the model monitor.")
        self.dismissals = self._counter("dismissals", "Alarms that were not confirmed.")
        self.input_gap = self._counter("input_gap_records", "Input offsets deleted before they were read.")
        # increase() misses an event from before the first scrape. These timestamps still show it.
        self.last_commit = self._moment("last_commit", "commit")
        self.last_alert = self._moment("last_alert", "alert")
        self.last_alert_by_kind = self._moment("last_alert_by_kind", "alert of each kind", "kind")
        for kind in KINDS:
            self.alerts_by_kind.labels(kind)
            self.last_alert_by_kind.labels(kind)
        self.last_gap = self._moment("input_gap", "gap in the input")
        self.commit_seconds = self._histogram("commit_seconds", "Time to commit.", _COMMIT_BUCKETS)
        self.restore_seconds = self._histogram("restore_seconds", "Time to restore.", _RESTORE_BUCKETS)
        self.partitions = PartitionGauges(max_classes, confirms)
        self.registry.register(self.partitions)
        ProcessCollector(registry=self.registry)

    def _counter(self, name: str, meaning: str, *labels: str) -> Counter:
        return Counter(f"cdm_{name}", meaning, labels, registry=self.registry)

    def _moment(self, name: str, event: str, *labels: str) -> Gauge:
        meaning = f"Time of this process's last {event}, or 0."
        return Gauge(f"cdm_{name}_timestamp_seconds", meaning, labels, registry=self.registry)

    def _histogram(self, name: str, meaning: str, buckets: tuple[float, ...]) -> Histogram:
        return Histogram(f"cdm_{name}", meaning, buckets=buckets, registry=self.registry)
