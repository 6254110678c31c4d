"""Periodically reads the committed state of the monitors, to update the gauges and to log warnings."""

import time

from cdm.status import ClassStatus
from worker.reading.diagnosis import Problem
from worker.runtime import logs
from worker.service.metrics import Metrics
from worker.service.task import Task

# Listing every class is slow, so surveys are spaced to use this share of a core.
_CPU_SHARE = 0.01
_LEAST_GAP_S = 0.5
_REPEAT_S = 60


class Survey:
    def __init__(self, metrics: Metrics) -> None:
        self._metrics = metrics
        self._next_at = 0.0
        self._warned: dict[int, dict[tuple[str, str], int]] = {}
        """By partition, label and kind, the epoch of the last warning."""
        self._problems: dict[int, list[Problem]] = {}
        self._repeat_at: dict[str, float] = {}

    def look_at(self, tasks: list[Task]) -> None:
        changed = [task for task in tasks if task.changed_since_survey and not task.has_uncommitted]
        for task in changed:
            self._problems[task.partition] = problems = task.processor.problems()
            self._metrics.partitions.set_problems(task.partition, {problem.kind for problem in problems})
        self._tell_of_problems()
        if changed and time.monotonic() >= self._next_at:
            started = time.thread_time()
            for task in changed:
                self._look_at_classes(task)
            self._next_at = time.monotonic() + max(_LEAST_GAP_S, (time.thread_time() - started) / _CPU_SHARE)

    def forget(self, partition: int) -> None:
        self._metrics.partitions.forget(partition)
        self._warned.pop(partition, None)
        self._problems.pop(partition, None)

    def _tell_of_problems(self) -> None:
        """Logs each problem once a minute. A misconfigured worker raises no alerts, which looks healthy."""
        now = time.monotonic()
        for partition, problems in self._problems.items():
            for problem in problems:
                if now >= self._repeat_at.get(problem.kind, now):
                    self._repeat_at[problem.kind] = now + _REPEAT_S
                    fields = {"kind": problem.kind, "setting": problem.setting, "problem": problem.text}
                    logs.error("misconfigured", partition=partition, **fields)

    def _look_at_classes(self, task: Task) -> None:
        task.changed_since_survey = False
        classes = task.processor.status()
        self._metrics.partitions.set_classes(task.partition, classes)
        for status in classes:
            if status.concerns:
                self._warn_of(task.partition, status)
            if task.dismissals is not None and (new := status.dismissals - task.dismissals[status.label]) > 0:
                task.dismissals[status.label] = status.dismissals
                self._metrics.dismissals.inc(new)
                logs.info("alarm dismissed", label=status.label, partition=task.partition, alarms=new)

    def _warn_of(self, partition: int, status: ClassStatus) -> None:
        warned = self._warned.setdefault(partition, {})
        for kind, text in status.concerns:
            is_early = kind == "unwatched" and status.phase == "learning"  # its tree is not built yet
            if not is_early and warned.get((status.label, kind)) != status.epoch:
                warned[status.label, kind] = status.epoch
                where = {"label": status.label, "partition": partition, "epoch": status.epoch}
                logs.warning("class warning", **where, kind=kind, warning=text)
