"""ECDD (Ross, Adams, Tasoulis and Hand, 2012): an EWMA chart of a classifier's errors."""

from collections.abc import Callable
from typing import Any, Literal, Self, get_args

import numpy as np

from cdm.arrays import Floats, Ints
from cdm.baselines.columns import Columns
from cdm.baselines.ecdd_limits import Limit, R, chain_limit
from cdm.baselines.lda import LinearDiscriminant
from cdm.baselines.neighbours import NearestNeighbours
from cdm.baselines.relearning import Relearning
from cdm.baselines.scaling import Scaling
from cdm.drift import Drift
from cdm.inputs import read_labels
from cdm.kernels.compiled import kernel
from cdm.method import checked_arl0

Classifier = Literal["knn", "lda", "supplied"]

_MODELS: dict[str, type[NearestNeighbours | LinearDiscriminant]] = {
    "knn": NearestNeighbours,
    "lda": LinearDiscriminant,
}
_FOLDS = 8
_SMALLEST_REFERENCE = 32
_UNLABELLED = -1

# Inside this module a row holds the features (or the supplied prediction) and then the class's number.
_Errors = Callable[[Floats], Ints]


class ECDD(Relearning):
    """Alarms when a classifier's error rate rises. It misses any drift that leaves that rate unchanged.

    The classifier is trained once for each reference, on standardised features; a missing value counts as
    the mean. The running error rate starts from the reference's cross-validated errors.

    Args:
        arl0: mean number of labelled samples to a false alarm; 100 to 1e9. Errors are discrete, so false
            alarms can be rarer than that: when errors are few, or when they are most of the stream.
        classifier: "knn" (9 neighbours), "lda", or "supplied" if X holds your own model's predictions.
        reference_size: rows to learn from, of all classes together; 32 or more.
        seed: decides which rows of a larger training set are kept.
        limit: a control limit of your own, from an array of error rates to an array of L, such as
            `ross_limit`. It overrides `arl0`.

    >>> truth = ["cat", "dog"] * 256
    >>> ecdd = ECDD(classifier="supplied").fit(["dog", "cat"] * 25 + truth[50:], truth)
    >>> [drift.index for drift in ecdd.update(truth[:100] + ["fox"] * 20, truth[:120])]
    [105]
    """

    def __init__(
        self,
        *,
        arl0: float = 100_000,
        classifier: Classifier = "knn",
        reference_size: int = 512,
        seed: int = 0,
        limit: Limit | None = None,
    ) -> None:
        super().__init__("ecdd", reference_size, _SMALLEST_REFERENCE, seed)
        if classifier not in get_args(Classifier):
            raise ValueError(f"classifier must be {' or '.join(get_args(Classifier))}, not {classifier!r}")
        if limit is not None and not callable(limit):
            raise ValueError(f"limit must be a function of the error rate or None, not {limit!r}")
        arl0 = checked_arl0(arl0)
        self._limit = limit or chain_limit(arl0)
        self._classifier = classifier
        self._columns = Columns()
        self._numbers: dict[str, int] = {}

    def fit(self, X: Any, y: Any) -> Self:
        """Sets a new reference, and trains the classifier on it."""
        self._fit(self._read(X, y)[0])
        return self

    def update(self, X: Any, y: Any) -> list[Drift]:
        """Monitors the labelled rows in order, and learns a new reference after each drift."""
        return self._update(*self._read(X, y))

    def _read(self, X: Any, y: Any) -> tuple[Floats, Ints]:
        """Returns the labelled rows, with the class number as a last column, and their indices in `X`."""
        inputs = self._predictions(X) if self._classifier == "supplied" else self._columns.read(X)
        classes = self._class_numbers(y, len(inputs))
        labelled = np.flatnonzero(classes != _UNLABELLED)
        return np.column_stack([inputs, classes])[labelled], labelled

    def _predictions(self, X: Any) -> Floats:
        shape = np.shape(X)
        if not shape or shape[1:] not in ((), (1,)):
            raise ValueError(f'with classifier="supplied", X is one predicted label a row, not shape {shape}')
        return self._class_numbers(X, shape[0]).astype(np.float64)

    def _class_numbers(self, y: Any, rows: int) -> Ints:
        labels = read_labels(y, rows)
        numbers = [self._numbers.setdefault(label, len(self._numbers)) for label in labels.names]
        return labels.lookup(numbers, _UNLABELLED)

    def _new_chart(self, reference: Floats, rng: np.random.Generator) -> "ErrorChart":
        if self._classifier == "supplied":
            return ErrorChart(_supplied_errors, _supplied_errors(reference), self._limit)
        return ErrorChart(*_train(_MODELS[self._classifier], reference), self._limit)


def _supplied_errors(rows: Floats) -> Ints:
    errors: Ints = (rows[:, 0] != rows[:, 1]).astype(np.int64)
    return errors


def _train(kind: type[NearestNeighbours | LinearDiscriminant], reference: Floats) -> tuple[_Errors, Ints]:
    """Trains a classifier. Returns a function that gives its errors, and its cross-validated errors."""
    scaling = Scaling(reference[:, :-1])
    features, classes = scaling(reference[:, :-1]), reference[:, -1].astype(np.int64)
    model = kind(features, classes)

    def errors(rows: Floats) -> Ints:
        wrong: Ints = (model.predict(scaling(rows[:, :-1])) != rows[:, -1]).astype(np.int64)
        return wrong

    # Each fold is contiguous. Training on a row's neighbours in time would understate the error rate.
    folds = np.arange(len(classes)) * _FOLDS // len(classes)
    predictions = [
        kind(features[folds != fold], classes[folds != fold]).predict(features[folds == fold])
        for fold in range(_FOLDS)
    ]
    return errors, (np.concatenate(predictions) != classes).astype(np.int64)


class ErrorChart:
    """The EWMA of the errors, U_t = (1 - r)·U_{t-1} + r·e_t with U_0 = p_0. Its limit is p_t + L(p_t)·σ_t."""

    def __init__(self, errors: _Errors, reference_errors: Ints, limit: Limit) -> None:
        self._errors, self._limit = errors, limit
        self._wrong, self._reference_size = int(reference_errors.sum()), len(reference_errors)
        self._level = self._wrong / self._reference_size
        self._seen = 0

    def advance(self, rows: Floats) -> tuple[Floats, Floats]:
        errors = self._errors(rows)
        t = self._seen + np.arange(1, len(rows) + 1)
        wrong = self._wrong + np.cumsum(errors)
        p = wrong / (self._reference_size + t)
        sigma = np.sqrt(p * (1 - p) * R / (2 - R) * (1 - (1 - R) ** (2.0 * t)))
        levels = _ewma(self._level, errors)
        self._level, self._wrong, self._seen = float(levels[-1]), int(wrong[-1]), int(t[-1])
        # At a rate of 0 or 1, σ is 0 and the limit may be infinite.
        return levels, p + self._limit(p.clip(1e-12, 1 - 1e-12)) * sigma


@kernel
def _ewma(level: float, errors: Ints) -> Floats:
    levels = np.empty(len(errors))
    for t in range(len(errors)):
        level = (1 - R) * level + R * errors[t]
        levels[t] = level
    return levels
