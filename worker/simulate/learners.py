"""The models that a simulation fits: scikit-learn's extra trees, or the user's own."""

import functools
import importlib
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, Protocol

import numpy as np

from cdm.inputs import read_labels
from cdm.samples import LabelColumn, SampleBatch
from cdm.values import FIRST_CATEGORY
from worker.errors import UserError
from worker.extras import needs_extra
from worker.jobs.frames import as_table

Predictor = Callable[[slice], LabelColumn]
"""Gives a fitted model's predictions for some rows of the history."""

_TREES = 10


class Learner(Protocol):
    cached_models: int
    """How many fitted models a simulation may keep in memory."""

    def fit(self, rows: slice) -> Predictor:
        """Fits a new model on these rows of the history."""


class Trees:
    """Ten extremely randomised trees. They are quick to fit, need no scaling, and take blanks as they are."""

    cached_models = 200

    def __init__(self, history: SampleBatch, seed: int) -> None:
        with needs_extra("simulate", "cdm simulate"):
            from sklearn.ensemble import ExtraTreesClassifier

        self._forest = functools.partial(
            ExtraTreesClassifier, _TREES, min_samples_leaf=3, random_state=seed % 2**32
        )
        self._labels, rows = history.labels, history.rows
        # A category's code is a hash of its text, so scaled down it is a number that needs no fitting.
        is_category = (rows >= FIRST_CATEGORY) & (rows < 2 * FIRST_CATEGORY)
        self._rows = np.where(is_category, rows / FIRST_CATEGORY, rows).clip(-1e30, 1e30).astype(np.float32)

    def fit(self, rows: slice) -> Predictor:
        forest = self._forest().fit(self._rows[rows], self._labels.codes[rows])
        return lambda later: LabelColumn(self._labels.names, forest.predict(self._rows[later]))


class UsersModel:
    """Whatever `--model` returns. It is given a pandas frame, with text as text and blanks as missing."""

    cached_models = 4

    def __init__(self, history: SampleBatch, spec: str) -> None:
        with needs_extra("simulate", "cdm simulate --model"):
            import pandas as pd

        self._spec, self._factory = spec, _load_factory(spec)
        self._frame: pd.DataFrame = as_table(history, labels=False, details=False).to_pandas()
        self._labels = _typed(history.labels.names)[history.labels.codes]

    def fit(self, rows: slice) -> Predictor:
        with self._explained("fit"):
            model = self._factory()
            # A copy, because a view would let a model that changes its input change the history.
            model.fit(self._frame.iloc[rows].copy(), self._labels[rows].copy())

        def predict(later: slice) -> LabelColumn:
            with self._explained("predict"):
                frame = self._frame.iloc[later].copy()
                return read_labels(model.predict(frame), len(frame), "its result")

        return predict

    @contextmanager
    def _explained(self, method: str) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            raise UserError(
                f"--model {self._spec} failed to {method}: {type(error).__name__}: {error}. The factory must "
                "return a new model with fit(X, y) and predict(X), where X is a pandas frame that may hold "
                "text and blanks"
            ) from None


def _load_factory(spec: str) -> Callable[[], Any]:
    module, _, name = spec.partition(":")
    if not module or not name:
        raise UserError(f"--model is {spec!r}: give package.module:factory")
    sys.path.insert(0, os.getcwd())  # as `python -m` does, so that a file beside the data is found
    try:
        factory = getattr(importlib.import_module(module), name)
    except Exception as error:
        raise UserError(f"--model {spec} cannot be loaded: {type(error).__name__}: {error}") from None
    if not callable(factory):
        raise UserError(f"--model {spec} must be a function or class that returns a new model")
    return factory  # type: ignore[no-any-return]


def _typed(labels: tuple[str, ...]) -> np.ndarray[Any, Any]:
    """The labels as booleans or integers if all are, because some libraries take no text."""
    if set(labels) <= {"true", "false"}:
        return np.array([label == "true" for label in labels])
    is_whole = all(label.isascii() and label.isdecimal() and str(int(label)) == label for label in labels)
    return np.array(list(map(int, labels))) if is_whole else np.array(labels, object)
