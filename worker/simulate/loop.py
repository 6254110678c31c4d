"""The one loop that plays a retraining policy on a history. `make retraining` uses it too.

The history is cut into steps. A job may start only between two steps, and its model predicts from the next
step on. So all policies choose among the same models, and each model's predictions are computed once.
"""

import dataclasses
import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from cdm.arrays import Ints
from cdm.samples import LabelColumn, SampleBatch
from worker.simulate.learners import Learner

_FEWEST_STEPS_AHEAD = 4
_FRESH_MODELS = 20


@dataclass(frozen=True)
class Timeline:
    """When a job may start, and which labels it can have by then."""

    starts: Ints
    """The first row of each step, followed by the number of rows."""
    known: Ints
    """For each step, how many of the history's first rows have their label when it begins."""
    training: int
    """The rows that the first model is fitted on, and the most that a later one is."""

    @property
    def steps(self) -> int:
        return len(self.known)

    @property
    def tested(self) -> int:
        """The number of rows that are predicted."""
        return int(self.starts[-1] - self.starts[0])

    def latest(self, step: int) -> range:
        """The rows that a job trains on before a step, unless its policy chooses fewer."""
        return range(max(int(self.known[step]) - self.training, 0), int(self.known[step]))


class Policy(Protocol):
    def decide(self, step: int, labelled: SampleBatch) -> range | None:
        """The rows to retrain on before `step`, or None to keep the model.

        `labelled` has the samples whose labels have arrived since the last step, with their predictions. The
        version of a prediction is the number of retrains before it.
        """


@dataclass(frozen=True)
class PolicyScore:
    retrained_at: Sequence[int]
    """The steps that begin with a new model."""
    wrong: np.ndarray[tuple[int], np.dtype[np.float64]]
    """The errors in each step."""
    error: float


class Simulation:
    def __init__(self, history: SampleBatch, timeline: Timeline, learner: Learner) -> None:
        """Every sample of `history` has a label, and its position is its row."""
        self.history, self.timeline = history, timeline
        self._fit = functools.lru_cache(learner.cached_models)(
            lambda rows: learner.fit(slice(rows.start, rows.stop))
        )
        self._predictions: dict[tuple[range, int], LabelColumn] = {}

    def play(self, policy: Policy) -> PolicyScore:
        """Each row after the first model's is predicted before anything learns from it."""
        timeline, model = self.timeline, self.timeline.latest(0)
        retrained_at: list[int] = []
        made: list[LabelColumn] = []
        for step in range(timeline.steps):
            if step and (rows := policy.decide(step, self._newly_labelled(step, made, retrained_at))):
                model = rows
                retrained_at.append(step)
            made.append(self._predict(model, step, age=step - (retrained_at or [0])[-1]))
        wrong = np.array([self._wrong(step, predictions) for step, predictions in enumerate(made)], float)
        return PolicyScore(retrained_at, wrong, float(wrong.sum() / timeline.tested))

    def errors_from(self, step: int) -> list[int]:
        """The errors, in this step and each later one, of the model that a job would fit before it."""
        model, steps = self.timeline.latest(step), self.timeline.steps
        return [self._wrong(later, self._predict(model, later, age=steps)) for later in range(step, steps)]

    def fresh_error(self) -> float:
        """The error rate of a model in its first step after a retrain, at steps spread over the history."""
        timeline = self.timeline
        steps = np.unique(np.linspace(0, timeline.steps - 1, _FRESH_MODELS).astype(int)).tolist()
        wrong = sum(self._wrong(step, self._predict(timeline.latest(step), step, age=0)) for step in steps)
        return wrong / int(np.diff(timeline.starts)[steps].sum())

    def _predict(self, model: range, step: int, age: int) -> LabelColumn:
        """It predicts further ahead the longer a model has lasted, since a call costs more than a row."""
        if (model, step) not in self._predictions:
            starts = self.timeline.starts[step : step + max(age, _FEWEST_STEPS_AHEAD) + 1].tolist()
            predictions = self._fit(model)(slice(starts[0], starts[-1]))
            codes = predictions.codes.astype(np.min_scalar_type(-len(predictions.names) - 1))
            for later, part in enumerate(
                np.split(codes, np.subtract(starts[1:-1], starts[0]).astype(int)), step
            ):
                self._predictions.setdefault((model, later), LabelColumn(predictions.names, part))
        return self._predictions[model, step]

    def _wrong(self, step: int, predictions: LabelColumn) -> int:
        """A row that the model gives no label for counts as wrong."""
        rows = slice(*self.timeline.starts[step : step + 2])
        errors = dataclasses.replace(self.history.select(rows), predictions=predictions).errors()
        return int(np.count_nonzero(errors if errors is not None else 0))

    def _newly_labelled(self, step: int, made: list[LabelColumn], retrained_at: list[int]) -> SampleBatch:
        starts = self.timeline.starts
        low, high = np.maximum(self.timeline.known[step - 1 : step + 1], starts[0]).tolist()
        steps = np.searchsorted(starts, np.arange(low, high), "right") - 1
        first, last = (int(steps[0]), int(steps[-1])) if len(steps) else (0, 0)
        predictions = LabelColumn.join(made[first : last + 1])[low - starts[first] : high - starts[first]]
        versions, codes = np.unique(np.searchsorted(retrained_at, steps, "right"), return_inverse=True)
        return dataclasses.replace(
            self.history.select(slice(low, high)),
            predictions=predictions,
            versions=LabelColumn(list(map(str, versions.tolist())), codes),
        )
