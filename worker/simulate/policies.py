"""The rules by which a simulation decides to retrain."""

import dataclasses
import warnings
from collections.abc import Collection

import numpy as np

from cdm import CDM
from cdm.drift import Drift
from cdm.method import Method
from cdm.model import ModelMonitor
from cdm.model.choice import rounded_up
from cdm.model_settings import ModelSettings
from cdm.samples import SampleBatch
from worker.simulate.loop import PolicyScore, Simulation, Timeline

# A timer is tried a little early, on time and a little late, so that it neither wins nor loses by luck.
_PHASES = (-0.25, 0.0, 0.25)
# Anything from half to all of a fresh model's error works about as well, so this leaves room on both sides.
TARGET_SHARE = 0.75


class Schedule:
    """Retrains before the given steps, whatever happens."""

    def __init__(self, timeline: Timeline, steps: Collection[int]) -> None:
        self._timeline, self._steps = timeline, set(steps)

    def decide(self, step: int, labelled: SampleBatch) -> range | None:
        return self._timeline.latest(step) if step in self._steps else None


class BudgetAlerts:
    """Retrains when the model that is deployed has spent its error budget."""

    def __init__(self, timeline: Timeline, target: float, budget: float) -> None:
        self._timeline, self._retrains = timeline, 0
        self._monitor = ModelMonitor(ModelSettings(error_target=target, error_budget=budget))

    def decide(self, step: int, labelled: SampleBatch) -> range | None:
        # Late labels can still spend the budget of a model that has been replaced.
        if all(alert.model_version != str(self._retrains) for alert in self._monitor.update(labelled)):
            return None
        self._retrains += 1
        return self._timeline.latest(step)


class DriftAlerts:
    """Retrains when a class has drifted, and then gives all classes the new model's rows as a reference."""

    def __init__(self, simulation: Simulation, method: Method, arl0: float) -> None:
        self._history, self._timeline = simulation.history, simulation.timeline
        settings = dataclasses.asdict(method)
        del settings["text"]  # the history's rows have their categories coded already
        self._monitor = CDM(arl0=arl0, **settings)
        self.push_references(self._timeline.latest(0))

    def decide(self, step: int, labelled: SampleBatch) -> range | None:
        return self.push_references(self._timeline.latest(step)) if self.drifts(labelled) else None

    def drifts(self, labelled: SampleBatch) -> list[Drift]:
        if not len(labelled):
            return []
        times = None if labelled.times is None else labelled.times.astype("datetime64[ms]")
        alerts = self._monitor.update(
            labelled.rows, list(labelled.labels), times=times, predictions=list(labelled.predictions or ())
        )
        return [alert for alert in alerts if alert.kind == "drift"]

    def push_references(self, rows: range) -> range:
        training = self._history.select(slice(rows.start, rows.stop))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # a rare class's short reference is topped up from the stream
            self._monitor.fit(training.rows, list(training.labels))
        return rows


def choose_target(simulation: Simulation) -> float:
    """A target a little below the error of a model that has just been retrained.

    The budget is then always being spent, and the faster the worse the model is. A target above a fresh
    model's error would let a stale model stay for as long as it kept under that target.
    """
    return rounded_up(TARGET_SHARE * simulation.fresh_error())


def play_timer(simulation: Simulation, retrains: int) -> PolicyScore:
    """The mean score of timers that retrain so many times, evenly spaced. The steps are the middle one's."""
    timeline, scores = simulation.timeline, []
    for phase in _PHASES:
        numbers = np.arange(1, retrains + 1)
        rows = np.interp((numbers + phase) / (retrains + 1), [0, 1], timeline.starts[[0, -1]])
        steps = np.rint(np.interp(rows, timeline.starts, np.arange(timeline.steps + 1))).astype(int)
        # Where two retrains would fall on one step, the second takes the next that is free.
        spare = np.maximum.accumulate(np.clip(steps - numbers, 0, timeline.steps - 1 - retrains))
        scores.append(simulation.play(Schedule(timeline, (numbers + spare).tolist())))
    wrong, error = np.mean([one.wrong for one in scores], axis=0), np.mean([one.error for one in scores])
    return PolicyScore(scores[len(scores) // 2].retrained_at, wrong, float(error))
