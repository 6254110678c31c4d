"""A batch of a table's rows, read as samples."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from cdm.arrays import Ints
from cdm.samples import LabelColumn, SampleBatch


@dataclass(frozen=True, kw_only=True)
class TableBatch(SampleBatch):
    """A table's rows. Their `positions` count the data rows from 0."""

    timestamps: Ints | None = None
    """Like `times`, but a row whose time is blank has the time of the row before it."""
    kept: dict[str, LabelColumn] = field(default_factory=dict)
    """The columns that the caller asked for with `keep`, read as labels are."""

    def select(self, chosen: slice | np.ndarray[Any, Any]) -> Self:
        return replace(
            super().select(chosen), kept={name: cells[chosen] for name, cells in self.kept.items()}
        )


def concatenate(batches: Sequence[TableBatch]) -> TableBatch:
    """Joins batches of one table, in the given order."""
    first = batches[0]
    columns: dict[str, Any] = {}
    for name, value in vars(first).items():
        if isinstance(value, np.ndarray | LabelColumn):
            parts = [getattr(batch, name) for batch in batches]
            columns[name] = (
                np.concatenate(parts) if isinstance(value, np.ndarray) else LabelColumn.join(parts)
            )
    texts = {code: text for batch in batches for code, text in batch.texts.items()}
    kept = {name: LabelColumn.join([batch.kept[name] for batch in batches]) for name in first.kept}
    return replace(first, **columns, texts=texts, kept=kept)
