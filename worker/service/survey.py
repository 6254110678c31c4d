"""Periodically reads the committed state of the monitors, to update the gauges and to log warnings."""

import collections
import itertools
import time

from cdm.status import ClassStatus, mark_stopped
from worker.reading.diagnosis import Problem
from worker.runtime import logs
from worker.runtime.misconfiguration import MisconfigurationLog
from worker.service.metrics import Metrics
from worker.service.task import Task

# Listing every class is slow, so surveys are spaced to use this share of a core.
_CPU_SHARE = 0.01
_LEAST_GAP_S = 0.5


class Survey:
    def __init__(self, metrics: Metrics) -> None:
        self._metrics = metrics
        self._next_at = 0.0
        self._warned: dict[int, dict[tuple[str, str], int]] = {}
        """By partition, label and kind, the epoch in which a standing warning was logged."""
        self._problems: dict[int, list[Problem]] = {}
        self._problem_log = MisconfigurationLog()
        self._classes: dict[int, list[ClassStatus]] = {}
        self.lags: dict[int, int] = {}
        """The unread records of each partition, where they are known."""

    def look_at(self, tasks: list[Task]) -> None:
        changed = [task for task in tasks if task.changed_since_survey and not task.has_uncommitted]
        for task in changed:
            self._problems[task.partition] = problems = task.processor.problems()
            self._metrics.partitions.set_problems(task.partition, {problem.kind for problem in problems})
        for partition, problems in self._problems.items():
            self._problem_log.report(problems, partition=partition)
        if changed and time.monotonic() >= self._next_at:
            started = time.thread_time()
            for task in changed:
                self._look_at_monitors(task)
            current = (task.partition for task in tasks if not task.changed_since_survey)
            self._publish_classes({partition for partition in current if self.lags.get(partition) == 0})
            self._next_at = time.monotonic() + max(_LEAST_GAP_S, (time.thread_time() - started) / _CPU_SHARE)

    def forget(self, partition: int) -> None:
        self._metrics.partitions.forget(partition)
        for by_partition in (self._warned, self._problems, self._classes, self.lags):
            by_partition.pop(partition, None)

    def _look_at_monitors(self, task: Task) -> None:
        task.changed_since_survey = False
        monitors = task.processor.monitors
        self._classes[task.partition] = classes = monitors.statuses()
        fullness = monitors.new_classes.total / monitors.new_classes.limit
        self._metrics.partitions.set_monitors(task.partition, fullness, monitors.model.status())
        if task.dismissals is not None:
            dismissals = collections.Counter({s.label: s.dismissals for s in classes if s.dismissals})
            for label, new in (dismissals - task.dismissals).items():
                self._metrics.dismissals.inc(new)
                logs.info("alarm dismissed", label=label, partition=task.partition, alarms=new)
            task.dismissals = dismissals

    def _publish_classes(self, caught_up: set[int]) -> None:
        """Covers the unchanged partitions too, as only the other partitions show that a class has stopped.

        A partition that has not caught up is not compared with the others, since it is merely behind them.
        """
        every = iter(mark_stopped([status for classes in self._classes.values() for status in classes]))
        for partition, classes in self._classes.items():
            marked = list(itertools.islice(every, len(classes)))
            marked = marked if partition in caught_up else classes
            self._metrics.partitions.set_classes(partition, marked)
            self._log_warnings(partition, marked)

    def _log_warnings(self, partition: int, classes: list[ClassStatus]) -> None:
        """Logs each warning once in an epoch, and again if it ends and returns."""
        earlier, self._warned[partition] = self._warned.get(partition, {}), {}
        for status in classes:
            for kind, text in status.concerns:
                if kind == "unwatched" and status.phase == "learning":
                    continue  # it is about the tree, which is not built yet
                self._warned[partition][status.label, kind] = status.epoch
                if earlier.get((status.label, kind)) != status.epoch:
                    where = {"label": status.label, "partition": partition, "epoch": status.epoch}
                    logs.warning("class warning", **where, kind=kind, warning=text)
