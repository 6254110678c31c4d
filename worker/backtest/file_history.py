"""Reads the rows of table files that are within a plan's range."""

import os
from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from cdm.samples import ABSENT
from worker.backtest.bounds import Bound
from worker.backtest.plan import Plan, Progress
from worker.errors import UserError
from worker.tables import TableBatch, open_table


class FileHistory:
    def __init__(self, plan: Plan, keep: Sequence[str] = ()) -> None:
        """The columns in `keep` are not features, and come with each batch as `kept`."""
        self._plan = plan
        self.table = open_table(plan.files, plan.settings, plan.label, plan.ignore, keep=keep)
        self.source = os.path.basename(self.table.name)

    @property
    def notices(self) -> list[str]:
        return self.table.notices

    def batches(self, progress: Progress, *, unlabelled: bool = False) -> Iterator[TableBatch]:
        """Yields the rows in order. Rows without a label are left out, unless `unlabelled` is set."""
        start, end = self._plan.start, self._plan.end
        for batch in self.table:
            if (share := self.table.share_read()) is not None:
                progress(share)
            chosen = unlabelled | (batch.labels.codes != ABSENT)
            if start:
                chosen &= reached(batch, start)
            if end:
                chosen &= ~reached(batch, end)
            if chosen.any():
                yield batch if chosen.all() else batch.select(chosen)


def reached(batch: TableBatch, bound: Bound) -> NDArray[np.bool_]:
    """For each row, whether it is at or after `bound`."""
    if bound.offset is not None:
        return batch.positions >= bound.offset
    if bound.time is None:
        raise UserError(f"{bound.text} names partitions, and a file has none: give a row or a time")
    if batch.timestamps is None:
        raise UserError(f"{bound.text} is a time, and the file has no time column: give a row")
    return batch.timestamps >= bound.time
