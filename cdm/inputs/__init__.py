"""Reads what callers pass: arrays, lists, dicts, sparse matrices, and the frames of any library."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from cdm.inputs.classes import read_labels, read_versions
from cdm.inputs.columns import as_column
from cdm.inputs.names import Names, in_known_order
from cdm.inputs.rows import as_rows, read_rows
from cdm.inputs.times import as_times
from cdm.samples import SampleBatch

__all__ = ["Names", "as_rows", "in_known_order", "read_labels", "read_samples"]


def read_samples(
    X: Any,
    y: Any,
    times: Any = None,
    predictions: Any = None,
    versions: Any = None,
    *,
    width: int = 0,
    known: Sequence[str] | None = None,
    first_position: int = 0,
) -> SampleBatch:
    """Reads the arguments of one call into a batch, or raises ValueError.

    `width` and `known` are the count and the names of the features that earlier calls had, if any.

    >>> samples = read_samples({"age": 31, "geo": {"lat": 1.5}, "vec": [0.1, 0.2]}, "ok", predictions="bad")
    >>> samples.names, samples.rows.tolist(), samples.errors().tolist()
    (('age', 'geo.lat', 'vec[0]', 'vec[1]'), [[31.0, 1.5, 0.1, 0.2]], [1])
    """
    y = as_column(y)
    # A dict of lists may be one sample with list features, or several samples. The count of labels decides.
    rows = read_rows(X, len(y) if y.ndim else None).matched(width, known)
    count = len(rows.values)
    return SampleBatch(
        rows=rows.values,
        names=rows.names,
        texts=rows.texts,
        categories=rows.categories,
        labels=read_labels(y, count),
        predictions=None if predictions is None else read_labels(predictions, count, "predictions"),
        versions=None if versions is None else read_versions(versions, count),
        times=None if times is None else as_times(times, count),
        positions=np.arange(first_position, first_position + count),
    )
