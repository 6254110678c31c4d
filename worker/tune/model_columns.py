"""Finds the features that are really a model's output: its prediction, its score or its version.

Monitoring them as features would raise a drift in every class at each deployment. Both the name and the
values must fit, because `app_version` and `credit_score` are ordinary features.
"""

import re
from collections.abc import Mapping
from typing import Literal, NamedTuple

import numpy as np
from scipy.stats import rankdata

from cdm.arrays import Floats, Ints
from cdm.labels import comparable
from cdm.samples import ABSENT
from worker.tune.loading import ReplayBatch
from worker.tune.patterns import words_in

_PREDICTION = {"prediction", "predictions", "predicted", "predict", "pred", "preds", "hat", "yhat", "ypred"}
_SCORE = {"score", "scores", "probability", "probabilities", "proba", "prob", "probs", "confidence", "p"}
_VERSION = {"version", "ver", "revision", "rev"}
# Words that say nothing of what a column measures, and so leave open that it is the model's.
_NEUTRAL = {
    "model",
    "ml",
    "classifier",
    "y",
    "class",
    "label",
    "output",
    "positive",
    "pos",
    "id",
    "name",
    "tag",
    "meta",
    "metadata",
}
_BINARY = {"0", "1"}
_MOST_ROWS = 20_000
_FEWEST_SCORES = 10
_MOST_VERSIONS_AT_ONCE = 4


class ModelColumn(NamedTuple):
    role: Literal["prediction", "score", "version"]
    threshold: float | None = None
    """For a score between the classes 0 and 1, or false and true: the threshold with the fewest errors."""


def model_columns(samples: ReplayBatch, names: tuple[str, ...]) -> dict[str, ModelColumn]:
    labelled = np.flatnonzero(samples.labels.codes != ABSENT)
    samples = samples.select(labelled[:: len(labelled) // _MOST_ROWS + 1])
    labels = [comparable(label) for label in samples.labels.names]
    neutral = _NEUTRAL.union(*map(words_in, samples.labels.names))
    found = {}
    for name, column in zip(names, samples.rows.T, strict=True):
        words, known = words_in(name), ~np.isnan(column)
        values, classes = column[known], samples.labels.codes[known]
        is_plain = words <= neutral | _PREDICTION | _SCORE | _VERSION
        if not len(values):
            continue
        if _is_version(words, is_plain, values):
            found[name] = ModelColumn("version")
        elif _is_prediction(words, _as_classes(values, labels, samples.texts), classes, labels):
            found[name] = ModelColumn("prediction")
        elif words & (_SCORE | _PREDICTION) and _is_score(is_plain, values, classes):
            is_positive = np.array([label == "1" for label in labels])[classes]
            found[name] = ModelColumn(
                "score", _best_threshold(values, is_positive) if set(labels) == _BINARY else None
            )
    return found


def _is_version(words: set[str], is_plain: bool, values: Floats) -> bool:
    """A feature named `model` may be a car's, so it counts only if few of its values are in use at once."""
    if words & _VERSION:
        return is_plain or "model" in words
    in_use = [len(np.unique(part)) for part in np.array_split(values, 20)]
    is_replaced = len(np.unique(values)) == 1 or min(in_use) < len(np.unique(values))
    return is_plain and "model" in words and max(in_use) <= _MOST_VERSIONS_AT_ONCE and is_replaced


def _as_classes(values: Floats, labels: list[str], texts: Mapping[float, str]) -> Ints:
    """For each value, the index of the label that it spells, or ABSENT."""
    distinct, which = np.unique(values, return_inverse=True)
    if len(distinct) > 2 * len(labels) + 2:
        return np.full(len(values), ABSENT)
    codes = {label: code for code, label in enumerate(labels)}
    spelled = [comparable(texts.get(value, f"{value:.15g}")) for value in distinct.tolist()]
    classes: Ints = np.array([codes.get(text, ABSENT) for text in spelled])[which]
    return classes


def _is_prediction(words: set[str], guesses: Ints, classes: Ints, labels: list[str]) -> bool:
    """Whether the values are labels, and either the name says so or they agree with the labels too well."""
    if np.mean(guesses != ABSENT) < 0.9:
        return False
    shares = [
        np.bincount(codes[codes != ABSENT], minlength=len(labels)) / len(codes)
        for codes in (guesses, classes)
    ]
    by_chance = shares[0] @ shares[1]
    kappa = (np.mean(guesses == classes) - by_chance) / max(1 - by_chance, 1e-9)
    # Any flag or count has the values of labels such as 0 and 1, so these need much more agreement.
    are_common_values = all(re.fullmatch(r"-?\d+|yes|no|y|n", label, re.IGNORECASE) for label in labels)
    return bool(words & _PREDICTION or kappa >= (0.9 if are_common_values else 0.5))


def _is_score(is_plain: bool, values: Floats, classes: Ints) -> bool:
    """Whether the values are probabilities, and either the name is plain or they separate a class well."""
    if values.min() < 0 or values.max() > 1 or len(np.unique(values)) < _FEWEST_SCORES:
        return False
    is_commonest = classes == np.bincount(classes).argmax()
    if is_plain or is_commonest.all():
        return is_plain
    # The area under the ROC curve, from the mean rank of one class.
    area = (rankdata(values)[is_commonest].mean() - (is_commonest.sum() + 1) / 2) / (~is_commonest).sum()
    return bool(abs(area - 0.5) >= 0.3)


def _best_threshold(scores: Floats, is_positive: np.ndarray) -> float:
    """Of the thresholds with the fewest errors, in steps of 0.05, the nearest to 0.5."""
    thresholds = sorted((k / 20 for k in range(1, 20)), key=lambda threshold: abs(threshold - 0.5))
    return min(thresholds, key=lambda threshold: int(((scores >= threshold) != is_positive).sum()))
