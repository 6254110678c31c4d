"""Regroups a table's rows by class, so that they can be packed."""

import collections
from collections.abc import Iterable, Iterator

import numpy as np

from cdm.method import Unlabelled
from worker.reading.buffer import groups
from worker.tables import TableBatch

_MOST_WAITING_BYTES = 64 * 2**20


def grouped_by_class(
    batches: Iterable[TableBatch], unlabelled: Unlabelled, size: int
) -> Iterator[TableBatch]:
    """Batches of one class each, with a multiple of `size` samples. Each class keeps its order.

    The samples that are left over are yielded at the end, or when too many of them are waiting.
    """
    waiting = collections.defaultdict[str | None, list[TableBatch]](list)
    for batch in batches:
        keys = batch.monitor_keys(unlabelled)
        for _, places in groups(keys.codes):
            parts = waiting[keys[places[0]]]
            # A pack has times for all of its samples or for none.
            if parts and (parts[0].timestamps is None) != (batch.timestamps is None):
                yield TableBatch.join(parts)
                parts.clear()
            parts.append(batch.select(places))
            if full := sum(map(len, parts)) // size * size:
                joined = TableBatch.join(parts)
                parts[:] = [joined.select(np.arange(full, len(joined)))] if full < len(joined) else []
                yield joined.select(slice(full))
        if sum(part.rows.nbytes for parts in waiting.values() for part in parts) > _MOST_WAITING_BYTES:
            yield from map(TableBatch.join, filter(None, waiting.values()))
            waiting.clear()
    yield from map(TableBatch.join, filter(None, waiting.values()))
