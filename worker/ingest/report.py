"""What ingest tells of its work: metrics and warnings. Counters move only at a commit."""

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, ProcessCollector

from worker.ingest.outbox import OUTCOMES, Outbox
from worker.reading import Diagnosis
from worker.records.refusal import REASONS
from worker.runtime import logs
from worker.runtime.misconfiguration import MisconfigurationLog
from worker.runtime.service import Service


class IngestReporter:
    def __init__(self, service: Service, diagnosis: Diagnosis) -> None:
        self._diagnosis, self._setbacks = diagnosis, service.setbacks
        self._misconfiguration_log, health = MisconfigurationLog(), service.health
        self._lagging: set[int] = set()
        self.registry = registry = CollectorRegistry()

        def counter(name: str, meaning: str, *labels: str) -> Counter:
            return Counter(f"cdm_ingest_{name}", meaning, labels, registry=registry)

        def gauge(name: str, meaning: str, *labels: str) -> Gauge:
            return Gauge(f"cdm_ingest_{name}", meaning, labels, registry=registry)

        self._records = counter("records", "Records of the team's topic, by what became of them.", "outcome")
        self._dead_letters = counter("dead_letters", "Records refused.", "reason")
        self._gap = counter("input_gap_records", "Input offsets deleted before they were read.")
        self._lag = gauge("lag_records", "Input offsets not yet copied.", "partition")
        self._misconfigured = gauge("misconfigured", "1 while the settings do not fit most records.")
        self._commit_seconds = Histogram("cdm_ingest_commit_seconds", "Time to commit.", registry=registry)
        gauge("ready", "1 while /readyz answers 200.").set_function(lambda: health.why_not_ready() is None)
        ProcessCollector(registry=registry)
        for outcome in OUTCOMES:  # increase() overlooks a series that is born above zero
            self._records.labels(outcome)
        for reason in REASONS:
            self._dead_letters.labels(reason)

    def committed(self, outbox: Outbox, seconds: float) -> None:
        self._setbacks.clear()
        self._commit_seconds.observe(seconds)
        for outcome, count in outbox.outcomes.items():
            self._records.labels(outcome).inc(count)
        for reason, count in outbox.reasons.items():
            self._dead_letters.labels(reason).inc(count)
        if outbox.reasons:
            logs.warning("dead letters", reasons=dict(outbox.reasons))

    def gap(self, partition: int, start: int, end: int) -> None:
        self._gap.inc(end - start)
        logs.warning("input was deleted before it was read", partition=partition, start=start, end=end)

    def survey(self, positions: dict[int, int], ends: dict[int, int]) -> None:
        for partition in self._lagging - positions.keys():
            self._lag.remove(str(partition))
        for partition, position in positions.items():
            self._lag.labels(partition).set(max(ends.get(partition, 0) - position, 0))
        self._lagging = set(positions)
        problems = self._diagnosis.problems()
        self._misconfigured.set(bool(problems))
        self._misconfiguration_log.report(problems)
