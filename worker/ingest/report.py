"""Ingest's metrics, and the log lines that tell an operator of trouble."""

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, ProcessCollector

from worker.ingest.merge import Merged
from worker.ingest.outbox import FATES, Outbox
from worker.reading import Diagnosis
from worker.records.refusal import REASONS
from worker.runtime import logs
from worker.runtime.misconfiguration import MisconfigurationLog
from worker.runtime.service import Service


class IngestReporter:
    """The counters move only at a commit, so that records which are read again are not counted twice."""

    def __init__(self, service: Service, diagnosis: Diagnosis) -> None:
        self._diagnosis, self._setbacks = diagnosis, service.setbacks
        self._misconfiguration_log = MisconfigurationLog()
        self._is_standby = False
        self._lagging: set[int] = set()
        self._steps_back_ms: list[int] = []
        self._wrong_timestamps = 0
        self.registry = registry = CollectorRegistry()

        def counter(name: str, meaning: str, *labels: str) -> Counter:
            return Counter(f"cdm_ingest_{name}", meaning, labels, registry=registry)

        def gauge(name: str, meaning: str, *labels: str) -> Gauge:
            return Gauge(f"cdm_ingest_{name}", meaning, labels, registry=registry)

        self._records = counter("records", "Records of the input topic, by what became of them.", "outcome")
        self._dead_letters = counter("dead_letters", "Records refused.", "reason")
        self._outcomes = counter("outcomes", "Samples whose outcome was written for the model monitor.")
        self._gap = counter("input_gap_records", "Input offsets deleted before they were read.")
        self._order_breaks = counter("order_breaks", "Times that the output went back in time by over 1 s.")
        self._repairs = counter("wrong_timestamps", "Records ordered by their neighbours' timestamps.")
        self._lag = gauge("lag_records", "Input offsets not yet copied.", "partition")
        self._misconfigured = gauge("misconfigured", "1 while the settings do not fit most records.")
        self._split = gauge("split", "1 while another process has some partitions, so the order is lost.")
        self._commit_seconds = Histogram("cdm_ingest_commit_seconds", "Time to commit.", registry=registry)
        gauge("ready", "1 while /readyz answers 200.").set_function(
            lambda: not service.health.why_not_ready()
        )
        gauge("standby", "1 while another process of the group copies.").set_function(
            lambda: self._is_standby
        )
        ProcessCollector(registry=registry)
        for fate in FATES:  # increase() overlooks a series that starts above zero
            self._records.labels(fate)
        for reason in REASONS:
            self._dead_letters.labels(reason)

    def clear(self) -> None:
        """Forgets what was merged since the last commit."""
        self._steps_back_ms, self._wrong_timestamps = [], 0

    def merged(self, merged: Merged) -> None:
        self._steps_back_ms += merged.steps_back_ms
        self._wrong_timestamps += merged.wrong_timestamps

    def committed(self, outbox: Outbox, seconds: float) -> None:
        self._setbacks.clear()
        self._commit_seconds.observe(seconds)
        self._outcomes.inc(outbox.outcome_count)
        for fate, count in outbox.fates.items():
            self._records.labels(fate).inc(count)
        for reason, count in outbox.reasons.items():
            self._dead_letters.labels(reason).inc(count)
        if outbox.reasons:
            logs.warning("dead letters", reasons=dict(outbox.reasons))
        self._report_order()

    def gap(self, partition: int, start: int, end: int) -> None:
        self._gap.inc(end - start)
        logs.warning("input was deleted before it was read", partition=partition, start=start, end=end)

    def survey(self, positions: dict[int, int], ends: dict[int, int]) -> None:
        """Updates the lag of the partitions in `positions`, and reports settings that do not fit."""
        for partition in self._lagging - positions.keys():
            self._lag.remove(str(partition))
        for partition, position in positions.items():
            self._lag.labels(partition).set(max(ends.get(partition, 0) - position, 0))
        self._lagging = set(positions)
        problems = self._diagnosis.problems()
        self._misconfigured.set(bool(problems))
        self._misconfiguration_log.report(problems)

    def set_standby(self, is_standby: bool) -> None:
        if is_standby and not self._is_standby:
            logs.info("standing by", cause="another process is in the consumer group")
            self.survey({}, {})
            self._misconfigured.set(0)
            self.set_split([])
        self._is_standby = is_standby

    def set_split(self, missing: list[int]) -> None:
        """`missing` are the partitions that another process copies beside this one."""
        self._split.set(bool(missing))
        if missing:
            remedy = "another process of the group copies these partitions: stop it, or upgrade it"
            logs.warning("order not kept", kind="split", partitions=missing, problem=remedy)

    def _report_order(self) -> None:
        self._repairs.inc(self._wrong_timestamps)
        self._order_breaks.inc(len(self._steps_back_ms))
        if self._wrong_timestamps:
            logs.warning(
                "wrong timestamps", records=self._wrong_timestamps, remedy="ordered by their neighbours"
            )
        if self._steps_back_ms:
            logs.warning(
                "order not kept",
                kind="late",
                times=len(self._steps_back_ms),
                seconds=max(self._steps_back_ms) / 1000,
                problem="records were copied after others with later timestamps, so one drift may raise "
                "several alerts: check the producers' clocks and delays",
            )
        self.clear()
