"""Labels and predictions."""

from typing import Any

import numpy as np

from cdm.arrays import Ints
from cdm.inputs.columns import one_for_each_row
from cdm.labels import canonical_label
from cdm.samples import NO_PREDICTION


def as_labels(y: Any, rows: int, argument: str = "y") -> tuple[list[str | None], Ints]:
    """Canonical labels, and for each row which of them it has. The same label may be listed twice."""
    labels = one_for_each_row(y, rows, f"{argument} must have a label")
    if labels.dtype.kind in "iu" and rows and 0 <= labels.min() <= labels.max() < 4 * rows:
        # Small integers index a table, which is far quicker than hashing each.
        numbers = labels.astype(np.int64, copy=False)
        present = np.bincount(numbers) > 0
        return list(map(str, np.flatnonzero(present).tolist())), (np.cumsum(present) - 1)[numbers]
    items = labels.tolist()
    try:
        if labels.dtype == object and not set(map(type, items)) <= {str, int}:
            items = list(map(canonical_label, items))  # as dictionary keys, True and 1 would be one
        codes = {item: code for code, item in enumerate(dict.fromkeys(items))}
        return list(map(canonical_label, codes)), np.fromiter(map(codes.__getitem__, items), np.int64, rows)
    except ValueError as error:
        raise ValueError(f"{argument}: {error}") from None


def as_errors(predictions: Any, labels: list[str | None], codes: Ints) -> Ints:
    """For each row 1 if its prediction differs from its label, 0 if not, and NO_PREDICTION without both."""
    predicted, predicted_codes = as_labels(predictions, len(codes), "predictions")
    numbers: dict[str | None, int] = {None: 0}
    truth, guess = (
        np.array([numbers.setdefault(name, len(numbers)) for name in names], np.int64)[places]
        for names, places in ((labels, codes), (predicted, predicted_codes))
    )
    return np.where((truth == 0) | (guess == 0), NO_PREDICTION, truth != guess).astype(np.int64)
