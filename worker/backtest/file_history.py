"""The rows of a table file that a plan asks for."""

import os
from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from cdm.samples import ABSENT, SampleBatch
from worker.backtest.bounds import Bound
from worker.backtest.plan import Plan, Progress
from worker.errors import UserError
from worker.tables import TableBatch, open_table


class FileHistory:
    def __init__(self, path: str, plan: Plan, keep: Sequence[str] = ()) -> None:
        self._plan = plan
        self.table = open_table(path, plan.settings, plan.label, plan.ignore, keep=keep)
        self.source = os.path.basename(self.table.name)

    @property
    def notices(self) -> list[str]:
        return self.table.notices

    def chunks(self, progress: Progress) -> Iterator[SampleBatch]:
        return (chunk for chunk in map(self.chunk, self.batches(progress)) if chunk.labels)

    def batches(self, progress: Progress) -> Iterator[TableBatch]:
        """With their unlabelled rows, and the columns in `keep`."""
        for whole in self.table:
            if (share := self.table.share_read()) is not None:
                progress(share)
            if (batch := _chosen(whole, self._plan)).labels:
                yield batch

    def chunk(self, batch: TableBatch) -> SampleBatch:
        return batch.select(batch.labels.codes != ABSENT)


def reached(batch: TableBatch, bound: Bound) -> NDArray[np.bool_]:
    if bound.offset is not None:
        return batch.positions >= bound.offset
    if bound.time is None:
        raise UserError(f"{bound.text} names partitions, and a file has none: give a row or a time")
    if batch.timestamps is None:
        raise UserError(f"{bound.text} is a time, and the file has no time column: give a row")
    return batch.timestamps >= bound.time


def _chosen(batch: TableBatch, plan: Plan) -> TableBatch:
    """The rows within the plan's range and labels."""
    chosen = np.ones(len(batch.rows), np.bool_)
    if plan.start:
        chosen &= reached(batch, plan.start)
    if plan.end:
        chosen &= ~reached(batch, plan.end)
    if plan.only:
        chosen &= [label in plan.only for label in batch.labels]
    return batch if chosen.all() else batch.select(chosen)
