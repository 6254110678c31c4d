"""Reads what callers pass: arrays, lists, dicts, sparse matrices, and the frames of any library."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from cdm.arrays import Floats, Ints
from cdm.inputs.classes import as_errors, as_labels
from cdm.inputs.columns import as_column
from cdm.inputs.names import Names, in_known_order
from cdm.inputs.rows import as_rows, read_rows
from cdm.inputs.times import as_times

__all__ = ["Names", "SampleBatchInput", "as_labels", "as_rows", "in_known_order", "read_samples"]


class SampleBatchInput(NamedTuple):
    rows: Floats
    """C-ordered, with the features in the known order."""
    names: Names | None
    texts: dict[float, str]
    """The text behind each category's code in `rows`."""
    labels: list[str | None]
    """Canonical. The same label may be listed twice."""
    codes: Ints
    """For each row, its place in `labels`."""
    times: Ints
    """Milliseconds since 1970, or NO_TIME."""
    errors: Ints | None
    """As in `Batch`. None if no predictions were given."""


def read_samples(
    X: Any,
    y: Any,
    times: Any = None,
    predictions: Any = None,
    *,
    width: int = 0,
    known: Sequence[str] | None = None,
) -> SampleBatchInput:
    """All of one call's input, or a ValueError. `width` and `known` are the features seen before, if any.

    >>> samples = read_samples({"age": 31, "geo": {"lat": 1.5}, "vec": [0.1, 0.2]}, "ok", predictions="bad")
    >>> samples.names, samples.rows.tolist(), samples.errors.tolist()
    (('age', 'geo.lat', 'vec[0]', 'vec[1]'), [[31.0, 1.5, 0.1, 0.2]], [1])
    """
    y = as_column(y)
    # Only the labels tell one row that holds lists from a dict of columns.
    rows = read_rows(X, len(y) if y.ndim else None).matched(width, known)
    count = len(rows.values)
    labels, codes = as_labels(y, count)
    errors = None if predictions is None else as_errors(predictions, labels, codes)
    return SampleBatchInput(
        rows.values, rows.names, rows.texts, labels, codes, as_times(times, count), errors
    )
