"""Reads a table's predictions, which may be classes, scores, or a score for each class."""

import contextlib
import functools
import json
import re
from collections.abc import Sequence

from cdm.samples import LabelColumn
from worker.reading.mapping.predictions import predicted_class
from worker.records.refusal import Refusal
from worker.tables.grid import CellError


def predicted_classes(
    columns: Sequence[Sequence[str | None]],
    parts: Sequence[str],
    labels: LabelColumn,
    threshold: float | None,
) -> LabelColumn:
    """The class that each row predicts, by the rule for records. Raises CellError.

    `parts` is empty for a single column. Otherwise the prediction is a list or a map, and `parts` has each
    column's place or key in it, as `[0]` or `.cat`.
    """
    is_list = all(part.startswith("[") for part in parts)

    @functools.lru_cache(maxsize=4096)
    def predicted(label: str | None, *cells: str | None) -> str | None:
        if not parts:
            return predicted_class(_parsed(cells[0]), threshold, label)
        scores = list(cells) if is_list else {part[1:]: cell for part, cell in zip(parts, cells, strict=True)}
        return predicted_class(scores, threshold, label) if any(cells) else None

    classes: list[str | None] = []
    try:
        classes.extend(map(predicted, labels, *columns))
    except Refusal as refusal:
        raise CellError(len(classes), str(refusal)) from None
    return LabelColumn.of(classes)


def _parsed(cell: str | None) -> object:
    """The list or map of scores that a cell spells as JSON, Python or NumPy print it, or else the cell."""
    if cell and cell[0] + cell[-1] == "[]" and re.fullmatch(r"[-+\d.eE,\s]+", cell[1:-1]):
        return cell[1:-1].replace(",", " ").split()
    if cell and cell[0] + cell[-1] == "{}":
        with contextlib.suppress(ValueError, RecursionError):
            return json.loads(re.sub(r"([{,]\s*)(\w+):", r'\1"\2":', cell.replace("'", '"')))
    return cell
