"""Parquet. Structs become dotted columns, and a list of numbers becomes a column for each place."""

import itertools
from collections.abc import Iterator
from typing import IO

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from worker.tables.grid import HEAD_ROWS, Block, Grid, TableError

_BATCH_CELLS = 200_000


def read_parquet(file: IO[bytes], features_field: str) -> Grid:
    parquet = pq.ParquetFile(file, buffer_size=1 << 16, pre_buffer=False)
    if not parquet.metadata.num_rows:
        raise TableError("it has no rows")
    cells = sum(chunk.num_values for chunk in _column_chunks(parquet.metadata))
    size = max(HEAD_ROWS, _BATCH_CELLS * parquet.metadata.num_rows // max(cells, 1))
    batches = parquet.iter_batches(size, use_threads=False)
    first = next(batches)
    flattener = _Flattener(parquet.metadata.num_rows)
    names = list(flattener.columns(first))
    blocks = map(flattener.block, itertools.chain([first], batches))
    # With a field of features, the rows are sample records, and no other column is a feature.
    for opener, named in (("[", False), (".", True)):
        prefix = features_field + opener
        if inside := [index for index, name in enumerate(names) if name.startswith(prefix)]:
            header = [name.removeprefix(prefix) if named else name for name in names]
            features = range(inside[0], inside[-1] + 1)
            return Grid(header, blocks, features=features, named=named, share_read=flattener.share_read)
    # pandas stores an index that has no name under this one.
    header = ["" if name.startswith("__index_level_") else name for name in names]
    return Grid(header, blocks, share_read=flattener.share_read)


def _column_chunks(metadata: pq.FileMetaData) -> Iterator[pq.ColumnChunkMetaData]:
    for group in map(metadata.row_group, range(metadata.num_row_groups)):
        yield from map(group.column, range(group.num_columns))


class _Flattener:
    def __init__(self, total: int) -> None:
        self._total, self._done = total, 0
        self._lengths: dict[str, int] = {}

    def share_read(self) -> float:
        return self._done / self._total

    def block(self, batch: pa.RecordBatch) -> Block:
        columns = list(self.columns(batch).values())
        self._done += len(batch)
        return Block(columns, np.arange(self._done - len(batch), self._done, dtype=np.int64) + 1)

    def columns(self, batch: pa.RecordBatch) -> dict[str, pa.Array]:
        pairs = zip(batch.schema.names, batch.columns, strict=True)
        return dict(leaf for name, column in pairs for leaf in self._leaves(name, column))

    def _leaves(self, name: str, column: pa.Array) -> Iterator[tuple[str, pa.Array]]:
        kind = column.type
        if pa.types.is_struct(kind):
            for field, child in zip(kind, column.flatten(), strict=True):
                yield from self._leaves(f"{name}.{field.name}", child)
        elif isinstance(kind, pa.ListType | pa.LargeListType | pa.FixedSizeListType):
            yield from self._places(name, column)
        else:
            yield name, column.dictionary_decode() if pa.types.is_dictionary(kind) else column

    def _places(self, name: str, column: pa.Array) -> Iterator[tuple[str, pa.Array]]:
        lengths = pc.list_value_length(column)
        usual = pc.mode(lengths).to_pylist()
        length = self._lengths.setdefault(name, usual[0]["mode"] if usual else 0)
        # Lists of other lengths become text, so that only a column that is used can be refused.
        misfits = pc.fill_null(pc.not_equal(lengths, length), False)
        regular = pc.if_else(misfits, pa.scalar(None, column.type), column)
        for place in range(length):
            cells = pc.list_element(regular, place)
            if misfits.true_count:
                cells = _marked(cells, misfits, lengths, length)
            yield f"{name}[{place}]", cells


def _marked(cells: pa.Array, misfits: pa.Array, lengths: pa.Array, length: int) -> pa.Array:
    note = pc.binary_join_element_wise(
        "a list of", lengths.cast(pa.string()), f"where most have {length}", " "
    )
    return pc.if_else(
        misfits, note, pa.array([None if v is None else str(v) for v in cells.to_pylist()], pa.string())
    )
