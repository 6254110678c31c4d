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
    flattener = _Flattener(parquet.metadata.num_rows, features_field)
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
    def __init__(self, total: int, features_field: str) -> None:
        self._total, self._done, self._features_field = total, 0, features_field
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
        misfits = pc.fill_null(pc.not_equal(lengths, length), False)
        if misfits.true_count and name == self._features_field:
            row = self._done + pc.index(misfits, True).as_py() + 1
            raise TableError(f"row {row}: {name!r} is not a list of {length} values, as in the other rows")
        # Other lists are cut or padded to the usual length, as a key that comes or goes would be.
        for place in range(length):
            long_enough = pc.fill_null(pc.greater(lengths, place), False)
            yield f"{name}[{place}]", pc.list_element(pc.if_else(long_enough, column, None), place)
