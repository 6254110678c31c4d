"""Finds the predicted class in a prediction, which may be a class, a score, or a map or list of scores."""

import math
import re
from typing import Any

from cdm.labels import comparable
from cdm.values import FIRST_CATEGORY, feature_value
from worker.records.refusal import Refusal, checked_label

_FRACTION = re.compile(r"-?([0-9]*\.[0-9]+|[0-9](\.[0-9]+)?[eE]-[0-9]+)")
# Classes such as 2.5 stars or diagnosis 250.01 have few decimals, and lie outside the range of a probability.
_MOST_DECIMALS_OF_A_CLASS = 2
_THRESHOLD = "CDM_PREDICTION_THRESHOLD or --prediction-threshold"


def predicted_class(value: object, threshold: float | None, label: str | None) -> str | None:
    """The canonical label that `value` predicts, or None if it is blank. Raises Refusal.

    `label` is the sample's canonical label. It only serves to recognise a prediction that could never match.

    >>> predicted_class("cat", None, "dog"), predicted_class(0.8, 0.5, "0"), predicted_class(False, 0.5, "0")
    ('cat', '1', '0')
    >>> predicted_class({"cat": 0.2, "dog": 0.8}, None, "dog"), predicted_class([0.1, 0.2, 0.7], None, "0")
    ('dog', '2')
    """
    if type(value) is dict or type(value) is list:
        return _from_scores(value, threshold, label)
    if threshold is not None:
        return _thresholded(value, threshold)
    predicted = _class_name(value)
    if predicted and _is_score(predicted) and not _FRACTION.fullmatch(label or ""):
        raise _refusal(
            f"the prediction is a score, not a class: for two classes set {_THRESHOLD}, such as 0.5, "
            "or else name a field that holds the predicted class or every class's score"
        )
    return predicted


def _is_score(text: str) -> bool:
    if not _FRACTION.fullmatch(text):
        return False
    return abs(float(text)) < 1 or len(text.partition(".")[2]) > _MOST_DECIMALS_OF_A_CLASS


def _thresholded(value: object, threshold: float) -> str | None:
    """A boolean is a class already, whatever the threshold is."""
    if isinstance(value, bool) or (isinstance(value, str) and value.lower() in ("true", "false")):
        return comparable(str(value))
    score = _score(value, f"with {_THRESHOLD}, the prediction must be a number")
    return None if math.isnan(score) else "1" if score >= threshold else "0"


def _from_scores(value: Any, threshold: float | None, label: str | None) -> str | None:
    if type(value) is list and len(value) == 1:
        return predicted_class(value[0], threshold, label)
    if type(value) is list and value and not comparable(label or "0").isdecimal():
        raise _refusal(
            "a list of scores numbers its classes from 0, but the label is no such number: "
            "name a field that holds the predicted class, or a map from class to score"
        )
    demand = "a map or a list must hold one score for each class: name the field inside it that has the class"
    pairs = value.items() if type(value) is dict else enumerate(value)
    scores = {
        _class_name(name): score for name, cell in pairs if not math.isnan(score := _score(cell, demand))
    }
    if threshold is None or not scores:
        # Sorted, so that the order of a map's keys cannot decide a tie.
        names = scores if type(value) is list else sorted(scores, key=str)
        return max(names, key=scores.__getitem__, default=None)
    positive = [score for name, score in scores.items() if comparable(name or "") == "1"]
    if len(value) > 2 or len(positive) != 1:
        raise _refusal(
            f"{_THRESHOLD} needs two classes, one of them 1 or true: unset it to take the largest score"
        )
    return _thresholded(positive[0], threshold)


def _score(value: object, demand: str) -> float:
    try:
        score = feature_value(value)
    except ValueError:
        raise _refusal(demand) from None
    if isinstance(value, str) and FIRST_CATEGORY <= score < math.inf:
        raise _refusal(demand)
    return score


def _class_name(value: object) -> str | None:
    try:
        return checked_label(value)
    except Refusal as refusal:
        raise _refusal(str(refusal)) from None


def _refusal(detail: str) -> Refusal:
    return Refusal("bad_prediction", detail)
