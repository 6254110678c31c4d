"""One spelling for each class label."""

import math
import re
from numbers import Integral, Real

import numpy as np

from cdm.values import is_null

_WHOLE_DECIMAL = re.compile(r"(-?[1-9][0-9]*|0)\.0+")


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
    if isinstance(label, Real):
        number = float(label)
        if math.isnan(number):
            return None
        return str(int(number)) if number.is_integer() else repr(number)
    if is_null(label):
        return None
    raise ValueError(f"a label must be text, a number or a boolean, not {type(label).__name__}")
