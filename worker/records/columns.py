"""Columns of labels and of integers, as packs and outcome records store them."""

import msgspec
import numpy as np

from cdm.arrays import Ints
from cdm.samples import ABSENT, LabelColumn
from worker.records.refusal import checked_label

MOST_SAMPLES = 16_000
"""The most samples in one record, so that a code fits 16 bits."""
CODE, TIME = "<i2", "<i8"


class StoredColumn(msgspec.Struct):
    """A `LabelColumn` inside a record: the distinct labels, and a code for each sample."""

    names: list[str]
    codes: bytes


def encode_column(column: LabelColumn) -> StoredColumn:
    """Leaves out the names that no sample has."""
    is_used = np.bincount(column.codes - ABSENT, minlength=len(column.names) + 1)[1:] > 0
    codes = column.lookup((np.cumsum(is_used) - 1).tolist()).astype(CODE)
    return StoredColumn([column.names[code] for code in np.flatnonzero(is_used).tolist()], codes.tobytes())


def decode_column(column: StoredColumn, count: int) -> LabelColumn:
    """Raises ValueError unless the column has a canonical label or none for each of `count` samples."""
    codes, names = decode_integers(column.codes, CODE, count), column.names
    if len(set(names)) < len(names) or any(checked_label(name) != name for name in names):
        raise ValueError("a column's names are repeated, or are not canonical labels")
    if not ABSENT <= codes.min() <= codes.max() < len(names):
        raise ValueError("a column has a code without a name")
    return LabelColumn(names, codes)


def decode_integers(data: bytes, dtype: str, count: int) -> Ints:
    """Raises ValueError unless `data` holds `count` integers."""
    if len(data) != count * np.dtype(dtype).itemsize:
        raise ValueError(f"a column has {len(data)} bytes for {count} samples")
    return np.frombuffer(data, dtype).astype(np.int64)
