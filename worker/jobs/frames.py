"""Samples as an Arrow table, in a form that reads back as the same samples."""

import math
from collections.abc import Mapping

import numpy as np
import pyarrow as pa

from cdm.arrays import Floats
from cdm.values import FIRST_CATEGORY

OFFSET, TIME, PREDICTION = DETAILS = ("_offset", "_time", "_prediction")


def places(width: int) -> tuple[str, ...]:
    """The columns of features that came as a list. A plain 0 could be a feature's name."""
    return tuple(f"[{place}]" for place in range(width))


def feature_column(values: Floats, texts: Mapping[float, str]) -> pa.Array:
    """Numbers, or text if any value was. Blanks are null."""
    if not any(code in texts for code in np.unique(values[values >= FIRST_CATEGORY]).tolist()):
        return pa.array(values, pa.float64(), from_pandas=True)
    cells = [None if math.isnan(value) else texts.get(value) or repr(value) for value in values.tolist()]
    return pa.array(cells, pa.string())
