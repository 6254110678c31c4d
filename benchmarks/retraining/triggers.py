"""The policies that only this benchmark plays. The others are those of `cdm simulate`."""

import numpy as np
from river.drift import ADWIN

from cdm.method import Method
from cdm.samples import SampleBatch
from worker.simulate.loop import Simulation, Timeline
from worker.simulate.policies import DriftAlerts


class Adwin:
    """River's ADWIN at its defaults, on the model's errors. A fall in errors is no reason to retrain."""

    def __init__(self, timeline: Timeline) -> None:
        self._timeline, self._detector = timeline, ADWIN()

    def decide(self, step: int, labelled: SampleBatch) -> range | None:
        for error in labelled.errors().tolist():
            before = self._detector.estimation
            self._detector.update(error)
            if self._detector.drift_detected and self._detector.estimation > before:
                self._detector = ADWIN()
                return self._timeline.latest(step)
        return None


class DriftAlertsFromOnset(DriftAlerts):
    """Trains only on the rows since a drift began, once there are half as many as the first model had."""

    def __init__(self, simulation: Simulation, method: Method, arl0: float) -> None:
        super().__init__(simulation, method, arl0)
        self._onset: int | None = None

    def decide(self, step: int, labelled: SampleBatch) -> range | None:
        drifts, latest = self.drifts(labelled), self._timeline.latest(step)
        if drifts and self._onset is None:
            self._onset = int(self._timeline.starts[0]) + min(drift.since_position for drift in drifts)
        if self._onset is None or 2 * (latest.stop - self._onset) < self._timeline.training:
            return None
        rows, self._onset = range(max(self._onset, latest.start), latest.stop), None
        return self.push_references(rows)


def best_errors(simulation: Simulation, most_retrains: int) -> list[float]:
    """For 0 to `most_retrains` retrains, the error of the best schedule in hindsight."""
    timeline = simulation.timeline
    steps = timeline.steps
    # cost[a, b] is the errors of the model that is fitted before step a and serves until step b.
    cost = np.full((steps + 1, steps + 1), np.inf)
    for step in range(steps):
        cost[step, step + 1 :] = np.cumsum(simulation.errors_from(step))
    fewest, errors = cost[0], []
    for _ in range(most_retrains + 1):
        errors.append(float(fewest[-1] / timeline.tested))
        fewest = (fewest[:, None] + cost).min(axis=0)
    return errors
