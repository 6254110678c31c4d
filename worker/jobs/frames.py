"""Turns samples into an Arrow table, in a form that reads back as the same samples."""

import math
from collections.abc import Mapping

import numpy as np
import pyarrow as pa

from cdm.arrays import Floats
from cdm.samples import LabelColumn, SampleBatch
from cdm.times import NO_TIME
from cdm.values import FIRST_CATEGORY

LABEL = "label"
FEATURE_NAMED_LABEL = "_feature_label"
"""The column of a feature that is itself called `label`, in a table that has the labels too."""
OFFSET, TIME, PREDICTION = DETAILS = ("_offset", "_time", "_prediction")
PARTITION, VERSION = TRAINING_DETAILS = ("_partition", "_version")


def list_names(width: int) -> tuple[str, ...]:
    """Column names for features that came as a list. The brackets tell them from a feature named "0"."""
    return tuple(f"[{place}]" for place in range(width))


def as_table(batch: SampleBatch, *, labels: bool, details: bool) -> pa.Table:
    """A column for each feature, then optionally the labels, then optionally where each sample came from."""
    names = batch.names or list_names(batch.rows.shape[1])
    if labels:
        names = tuple(FEATURE_NAMED_LABEL if name == LABEL else name for name in names)
    columns = {name: _features(values, batch.texts) for name, values in zip(names, batch.rows.T, strict=True)}
    if labels:
        columns[LABEL] = _texts(batch.labels, len(batch))
    if details:
        times = batch.all_times()
        columns[OFFSET] = pa.array(batch.positions, pa.int64())
        columns[TIME] = pa.array(times, pa.timestamp("ms", "UTC"), mask=times == NO_TIME)
        columns[PREDICTION] = _texts(batch.predictions, len(batch))
    if labels and details:
        columns[PARTITION] = pa.array(batch.partitions, pa.int64())
        columns[VERSION] = _texts(batch.versions, len(batch))
    return pa.table(columns)


def _features(values: Floats, texts: Mapping[float, str]) -> pa.Array:
    """A column of numbers, or of text if any value was text. Blanks are null."""
    if not any(code in texts for code in np.unique(values[values >= FIRST_CATEGORY]).tolist()):
        return pa.array(values, pa.float64(), from_pandas=True)
    cells = [None if math.isnan(value) else texts.get(value) or repr(value) for value in values.tolist()]
    return pa.array(cells, pa.string())


def _texts(column: LabelColumn | None, count: int) -> pa.Array:
    return pa.nulls(count, pa.string()) if column is None else pa.array(list(column), pa.string())
