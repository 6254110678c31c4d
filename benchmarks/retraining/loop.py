"""Predicts, learns the truth, and retrains when a trigger fires."""

from typing import NamedTuple

import numpy as np
from sklearn.ensemble import ExtraTreesClassifier  # type: ignore[import-untyped]

from benchmarks.retraining.streams import Stream
from benchmarks.retraining.triggers import Trigger
from cdm.arrays import Ints

_TREES = 10
_ENOUGH = 0.5
"""A job waits until this share of a full training set has come since the change."""


class Score(NamedTuple):
    retrains: float
    error: float


class Model:
    """A forest, fitted on some rows. It predicts ahead, since a call costs more than a row."""

    def __init__(self, stream: Stream, rows: slice, seed: int) -> None:
        self._forest = ExtraTreesClassifier(_TREES, min_samples_leaf=3, random_state=seed)
        self._forest.fit(stream.rows[rows], stream.labels[rows])
        self._stream, self._start, self._ahead = stream, rows.stop, np.empty(0, np.int64)

    def predict(self, rows: slice) -> Ints:
        if rows.stop > self._start + len(self._ahead):
            stop = rows.start + max(2 * len(self._ahead), 4 * self._stream.recipe.step)
            self._start, self._ahead = rows.start, self._forest.predict(self._stream.rows[rows.start : stop])
        return self._ahead[rows.start - self._start : rows.stop - self._start]


def play(stream: Stream, trigger: Trigger, seed: int, *, from_onset: bool = False) -> Score:
    """Every row after the first model's is predicted before anything learns from it.

    A job trains on the latest rows or, with `from_onset`, on those of them that follow the change.
    """
    first, step, total = stream.recipe.training, stream.recipe.step, len(stream.rows)
    model, retrains, wrong, since = Model(stream, slice(0, first), seed), 0, 0, None
    for start in range(first, total, step):
        rows = slice(start, min(start + step, total))
        predictions = model.predict(rows)
        wrong += int((predictions != stream.labels[rows]).sum())
        if since is None and (onset := trigger.fires(rows, predictions)) is not None:
            since = onset if from_onset else 0
        if since is not None and rows.stop - since >= _ENOUGH * first:
            model = Model(stream, slice(max(since, rows.stop - first), rows.stop), seed)
            retrains, since = retrains + 1, None
            trigger.retrained()
    return Score(retrains, wrong / (total - first))
