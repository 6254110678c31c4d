"""Reports the worker's restores, commits and alerts in the log and the metrics."""

import time
from collections.abc import Mapping

from confluent_kafka import Consumer, TopicPartition

from worker.runtime import logs
from worker.runtime.recovery import Setbacks
from worker.service.load_partition import Restored
from worker.service.metrics import Metrics
from worker.service.outcome_watch import Extents
from worker.service.survey import Survey
from worker.service.task import Settled, Task
from worker.settings import Settings
from worker.wire.control import OUTCOMES_PARTITION

_ALERT_FIELDS = (
    "id",
    "kind",
    "summary",
    "model_version",
    "label",
    "epoch",
    "samples",
    "statistic",
    "threshold",
    "detector",
    "partition",
    "offset",
    "shift",
    "error_before",
    "error_after",
)


class Reporter:
    def __init__(self, settings: Settings, metrics: Metrics, setbacks: Setbacks) -> None:
        self._settings, self._metrics, self._setbacks = settings, metrics, setbacks
        self._survey = Survey(metrics)

    def restored(self, partition: int, restored: Restored, started: float) -> None:
        seconds = time.monotonic() - started
        self._metrics.restore_seconds.observe(seconds)
        if restored.gap:
            self._metrics.input_gap.inc(restored.gap)
            self._metrics.last_gap.set_to_current_time()
            logs.warning(
                "input deleted unread", partition=partition, records=restored.gap, resumes_at=restored.start
            )
        logs.info("restored", partition=partition, offset=restored.start, seconds=round(seconds, 3))

    def dropped(self, partition: int) -> None:
        self._survey.forget(partition)

    def committed(self, results: list[Settled], started: float) -> None:
        self._setbacks.clear()
        self._metrics.last_commit.set_to_current_time()
        self._metrics.commit_seconds.observe(time.monotonic() - started)
        for settled in results:
            self._count(settled)
            for alert in settled.alerts:
                self._metrics.alerts_by_kind.labels(alert.kind).inc()
                self._metrics.last_alert_by_kind.labels(alert.kind).set_to_current_time()
                self._metrics.last_alert.set_to_current_time()
                fields = {name: getattr(alert, name) for name in _ALERT_FIELDS}
                logs.info(
                    f"{alert.kind} alert",
                    **{name: value for name, value in fields.items() if value is not None},
                )

    def aborted(self, partitions: list[int], cause: Exception) -> None:
        logs.warning("transaction aborted", partitions=partitions, cause=str(cause))
        self._setbacks.add(cause)

    def survey(self, tasks: list[Task]) -> None:
        self._survey.look_at(tasks)

    def check_outcomes(self, tasks: Mapping[int, Task], extents: Extents) -> None:
        """Records a problem in the outcomes' partition if samples arrive in the topic without outcomes."""
        if extents and (task := tasks.get(OUTCOMES_PARTITION)):
            task.check_outcomes(extents)

    def measure_lag(self, consumer: Consumer, tasks: list[Task]) -> None:
        """Sets the lag from the end offsets that the last fetch returned, which takes no extra request."""
        places = consumer.position([TopicPartition(self._settings.samples_topic, t.partition) for t in tasks])
        for task, place in zip(tasks, places, strict=True):
            _, end = consumer.get_watermark_offsets(place, cached=True)
            if end >= 0:
                # The consumer's position also steps over transaction markers, which no task sees.
                lag = self._survey.lags[task.partition] = max(end - max(task.read_to, place.offset), 0)
                self._metrics.partitions.set_lag(task.partition, lag)

    def _count(self, settled: Settled) -> None:
        self._metrics.samples.inc(settled.counts["samples"])
        self._metrics.unlabelled.inc(settled.counts["unlabelled"])
        self._metrics.skipped.inc(settled.counts["skipped"])
        self._metrics.unknown_features.inc(settled.counts["unknown_features"])
        self._metrics.outcomes.inc(settled.counts["outcomes"])
        self._metrics.alerts.inc(len(settled.alerts))
        for reason, records in settled.dead_letters.items():
            self._metrics.dead_letters.labels(reason).inc(records)
            logs.warning("dead letters", partition=settled.partition, reason=reason, records=records)
