"""Merges the rows of several files into the order of their times."""

import heapq
import itertools
import math
from collections.abc import Iterator, Sequence
from typing import cast

import numpy as np

from cdm.arrays import Ints
from worker.tables.batch import TableBatch

_BATCH_CELLS = 500_000


def merge_by_time(
    files: Sequence[Iterator[TableBatch]], earliest: Sequence[Sequence[int]]
) -> Iterator[TableBatch]:
    """All the files' rows, sorted by time. `earliest` has the earliest time of each batch of each file.

    A row is held only until no unread batch can have an earlier one. So files that are sorted, or that
    follow each other in time, need little memory.
    """
    # For each file, from its last batch to its first: the earliest time in that batch or a later one.
    bounds = [list(itertools.accumulate(reversed(times), min)) for times in earliest]
    unread = [(times.pop(), index) for index, times in enumerate(bounds) if times]
    heapq.heapify(unread)
    held: list[TableBatch] = []
    while unread:
        _, index = heapq.heappop(unread)
        # A file's last batch is read to the end, which closes the file.
        held += map(_sorted, itertools.islice(files[index], 1 if bounds[index] else None))
        if bounds[index]:
            heapq.heappush(unread, (bounds[index].pop(), index))
        limit = unread[0][0] if unread else math.inf
        cuts = [(batch, int(np.searchsorted(_times(batch), limit, "right"))) for batch in held]
        held = [batch.select(slice(cut, None)) if cut else batch for batch, cut in cuts if cut < len(batch)]
        if ready := [batch.select(slice(cut)) for batch, cut in cuts if cut]:
            yield from _in_pieces(_sorted(TableBatch.join(ready)))


def _times(batch: TableBatch) -> Ints:
    return cast(Ints, batch.timestamps)


def _sorted(batch: TableBatch) -> TableBatch:
    return batch.select(np.argsort(_times(batch), kind="stable"))


def _in_pieces(batch: TableBatch) -> Iterator[TableBatch]:
    size = _BATCH_CELLS // batch.rows.shape[1]
    return (batch.select(slice(start, start + size)) for start in range(0, len(batch), size))
