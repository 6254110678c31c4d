"""Gives each class label one spelling, and compares labels with predictions."""

import math
import re
from decimal import Decimal
from numbers import Integral, Real

import numpy as np

from cdm.values import is_null

_WHOLE_DECIMAL = re.compile(r"(-?[1-9][0-9]*|0)\.0+")
_BOOLEANS = {"true": "1", "false": "0"}
_UNLABELLED = "(unlabelled"
# Leaves a class's name within the 256 bytes that a label may have in a record.
_MOST_PREDICTION_BYTES = 224


def canonical_label(label: object) -> str | None:
    """The label as text, or None if the sample is unlabelled.

    >>> [canonical_label(label) for label in (3, 3.0, "3", "3.0", "03", True, "NA", "", None, math.nan)]
    ['3', '3', '3', '3', '03', 'true', 'NA', None, None, None]
    """
    if isinstance(label, str):
        whole = _WHOLE_DECIMAL.fullmatch(label)
        return whole[1] if whole else str(label) or None
    if isinstance(label, bool | np.bool_):
        return "true" if label else "false"
    if isinstance(label, Integral):
        return str(int(label))
    if isinstance(label, Real | Decimal):
        number = float(label)
        if math.isnan(number):
            return None
        return str(int(number)) if number.is_integer() else repr(number)
    if is_null(label):
        return None
    raise ValueError(f"a label must be text, a number or a boolean, not {type(label).__name__}")


def comparable(label: str) -> str:
    """The spelling under which a label and a prediction are compared: a boolean counts as 1 or 0.

    A table often has booleans in one of the two columns and numbers in the other.

    >>> [comparable(label) for label in ("true", "False", "1", "cat")]
    ['1', '0', '1', 'cat']
    """
    return _BOOLEANS.get(label.lower(), label) if len(label) <= len("false") else label


def is_wrong(label: str, prediction: str) -> bool:
    """Whether a prediction misses its label. Both are canonical."""
    return prediction != label and comparable(prediction) != comparable(label)


def unlabelled_key(prediction: str | None) -> str:
    """The name of the class in which `unlabelled=watch` monitors a sample that has no label.

    >>> unlabelled_key(None), unlabelled_key("late")
    ('(unlabelled)', '(unlabelled, predicted late)')
    """
    if prediction is None:
        return f"{_UNLABELLED})"
    shortened = prediction.encode()[:_MOST_PREDICTION_BYTES].decode(errors="ignore")
    return f"{_UNLABELLED}, predicted {shortened})"


def is_unlabelled_key(key: str) -> bool:
    """Whether `unlabelled_key` gives this name to a class."""
    return key == unlabelled_key(None) or (key.startswith(f"{_UNLABELLED}, predicted ") and key.endswith(")"))
