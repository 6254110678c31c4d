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

    @classmethod
    def join(cls, batches: Sequence[Self]) -> Self:
        kept = {name: LabelColumn.join([batch.kept[name] for batch in batches]) for name in batches[0].kept}
        return replace(super().join(batches), kept=kept)
