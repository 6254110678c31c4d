"""Reads a caller's labels, predictions or versions as a column of canonical labels."""

from typing import Any

import numpy as np

from cdm.inputs.columns import as_column, one_for_each_row
from cdm.labels import canonical_label
from cdm.samples import ABSENT, LabelColumn


def read_labels(y: Any, rows: int, argument: str = "y") -> LabelColumn:
    """`y` must have an entry for each of `rows` samples. Errors call it by the name `argument`."""
    labels = one_for_each_row(y, rows, f"{argument} must have a label")
    if labels.dtype.kind in "iu" and rows and 0 <= labels.min() <= labels.max() < 4 * rows:
        # Small integers can index a table, which is far quicker than hashing each one.
        numbers = labels.astype(np.int64, copy=False)
        present = np.bincount(numbers) > 0
        return LabelColumn(
            list(map(str, np.flatnonzero(present).tolist())), (np.cumsum(present) - 1)[numbers]
        )
    items = labels.tolist()
    try:
        if labels.dtype == object and not set(map(type, items)) <= {str, int}:
            items = list(map(canonical_label, items))  # as dictionary keys, True and 1 would be the same
        canonical = {item: canonical_label(item) for item in dict.fromkeys(items)}
    except ValueError as error:
        raise ValueError(f"{argument}: {error}") from None
    names = [name for name in dict.fromkeys(canonical.values()) if name is not None]
    places: dict[str | None, int] = {None: ABSENT} | {name: code for code, name in enumerate(names)}
    codes = {item: places[name] for item, name in canonical.items()}
    return LabelColumn(names, np.fromiter(map(codes.__getitem__, items), np.int64, rows))


def read_versions(versions: Any, rows: int) -> LabelColumn:
    """Like `read_labels`, but a single version stands for that of every sample."""
    column = as_column(versions)
    return read_labels(column if column.ndim else np.repeat(column, rows), rows, "versions")
