"""Reads Parquet. A struct, map or list becomes a column for each value, such as `geo.lat` or `vec[0]`."""

import itertools
from collections.abc import Iterator
from typing import IO

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from cdm.method import MAX_FEATURES
from cdm.patterns import dotted
from worker.reading.mapping.paths import key_name, place_name
from worker.tables.grid import HEAD_ROWS, MOST_UNPLACED, Block, EmptyTable, Grid, TableError
from worker.tables.header import name_inside

_BATCH_CELLS = 200_000


def read_parquet(file: IO[bytes], features_field: str) -> Grid:
    parquet = pq.ParquetFile(file, buffer_size=1 << 16, pre_buffer=False)
    if not parquet.metadata.num_rows:
        raise EmptyTable("it has no rows")
    cells = sum(chunk.num_values for chunk in _column_chunks(parquet.metadata))
    size = max(HEAD_ROWS, _BATCH_CELLS * parquet.metadata.num_rows // max(cells, 1))
    batches = parquet.iter_batches(size, use_threads=False)
    first = next(batches)
    flattener = _Flattener(parquet.metadata.num_rows, features_field)
    names = [name for name, _ in flattener.columns(first)]
    categories = flattener.dictionaries | _pandas_categories(parquet.schema_arrow)
    blocks = map(flattener.block, itertools.chain([first], batches))
    # pandas stores an unnamed index as __index_level_0__.
    header = ["" if name.startswith("__index_level_") else name for name in names]
    # With a field of features, the rows are sample records, and no other column is a feature.
    field = features_field if any(name_inside(name, features_field) for name in names) else None
    return Grid(
        header,
        blocks,
        nested=True,
        features_field=field,
        share_read=flattener.share_read,
        unplaced=flattener.unplaced,
        is_optional=flattener.is_optional,
        categories=frozenset(index for index, name in enumerate(names) if name in categories),
    )


def _pandas_categories(schema: pa.Schema) -> set[str]:
    """Parquet keeps the dictionary type only for text, so numeric categories show only in this metadata."""
    try:
        columns = (schema.pandas_metadata or {}).get("columns", ())
        return {column["field_name"] for column in columns if column["pandas_type"] == "categorical"}
    except (LookupError, TypeError, ValueError):
        return set()


def _column_chunks(metadata: pq.FileMetaData) -> Iterator[pq.ColumnChunkMetaData]:
    for group in map(metadata.row_group, range(metadata.num_row_groups)):
        yield from map(group.column, range(group.num_columns))


class _Flattener:
    """Flattens record batches. As in JSON, the first rows decide each list's length and each map's keys."""

    def __init__(self, total: int, features_field: str) -> None:
        self._total, self._done, self._features_field = total, 0, dotted(features_field)
        self._lengths: dict[str, int] = {}
        self._keys: dict[str, pa.Array] = {}
        self.unplaced: dict[str, int | str] = {}
        self.dictionaries: set[str] = set()

    def is_optional(self, name: str) -> bool:
        """Whether the column comes from a list or a map, where it exists only if some row has it."""
        return name.startswith((*(f"{one}[" for one in self._lengths), *(f"{one}." for one in self._keys)))

    def share_read(self) -> float:
        return self._done / self._total

    def block(self, batch: pa.RecordBatch) -> Block:
        columns = [column for _, column in self.columns(batch)]
        self._done += len(batch)
        return Block(columns, np.arange(self._done - len(batch), self._done, dtype=np.int64) + 1)

    def columns(self, batch: pa.RecordBatch) -> Iterator[tuple[str, pa.Array]]:
        for name, column in zip(batch.schema.names, batch.columns, strict=True):
            yield from self._leaves(name, column)

    def _leaves(self, name: str, column: pa.Array) -> Iterator[tuple[str, pa.Array]]:
        kind = column.type
        if pa.types.is_struct(kind):
            for field, child in zip(kind, column.flatten(), strict=True):
                yield from self._leaves(key_name(name, field.name), child)
        elif pa.types.is_map(kind):
            yield from self._entries(name, column)
        elif isinstance(kind, pa.ListType | pa.LargeListType | pa.FixedSizeListType):
            yield from self._places(name, column)
        elif pa.types.is_dictionary(kind):
            self.dictionaries.add(name)
            yield name, column.dictionary_decode()
        else:
            yield name, column

    def _places(self, name: str, column: pa.Array) -> Iterator[tuple[str, pa.Array]]:
        counted = pc.list_value_length(column)
        lengths = pc.fill_null(counted, 0).to_numpy().astype(np.int64)
        if dotted(name) == self._features_field:
            length = self._one_length(name, counted)
        else:
            length = self._lengths.setdefault(name, min(int(lengths[:HEAD_ROWS].max()), MAX_FEATURES + 1))
        if (longer := lengths > length).any():
            self.unplaced.setdefault(place_name(name, length), self._done + int(longer.argmax()) + 1)
        values, starts = column.flatten(), np.cumsum(lengths) - lengths
        for place in range(length):
            cells = values.take(pa.array(starts + place, mask=lengths <= place))
            yield from self._leaves(place_name(name, place), cells)

    def _one_length(self, name: str, lengths: pa.Array) -> int:
        """The length of the list of features. They are known by their place, so no row may differ."""
        usual = pc.mode(lengths).to_pylist()
        length = self._lengths.setdefault(name, usual[0]["mode"] if usual else 0)
        misfits = pc.fill_null(pc.not_equal(lengths, length), False)
        if misfits.true_count:
            row = self._done + pc.index(misfits, True).as_py() + 1
            raise TableError(f"row {row}: {name!r} is not a list of {length} values, as in the other rows")
        return length

    def _entries(self, name: str, column: pa.Array) -> Iterator[tuple[str, pa.Array]]:
        entries = column.cast(pa.list_(pa.struct([column.type.key_field, column.type.item_field])))
        found, rows = entries.flatten().field(0), pc.list_parent_indices(entries)
        keys = self._keys.setdefault(
            name, found.filter(pc.less(rows, HEAD_ROWS)).unique()[: MAX_FEATURES + 1]
        )
        if (new := pc.index(pc.is_in(found, keys), False).as_py()) >= 0 and len(
            self.unplaced
        ) < MOST_UNPLACED:
            self.unplaced.setdefault(key_name(name, str(found[new])), self._done + rows[new].as_py() + 1)
        for key in keys:
            yield from self._leaves(key_name(name, str(key)), pc.map_lookup(column, key, "last"))
