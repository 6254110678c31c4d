"""The pack: a record with many samples of one class, each with its own time, prediction and version.

A worker treats each sample of a pack as a record of its own, so packing changes no alert but for offsets.
A pack is the msgpack array ["cdm", 2, {...}]. Earlier releases read only maps, so they refuse a pack under
any field settings, and never misread it.
"""

import functools
from collections.abc import Iterator, Sequence
from typing import Annotated, Literal

import msgspec
import numpy as np

from cdm.method import MAX_FEATURES
from cdm.samples import LabelColumn, SampleBatch
from cdm.values import FIRST_CATEGORY
from worker.reading.formats.parsing import check_size
from worker.reading.mapping.features import PACKED, FeatureReader, Names, unpacked, valid_text
from worker.reading.mapping.reading import Reading
from worker.reading.mapping.records import FieldMapping
from worker.records.columns import (
    MOST_SAMPLES,
    TIME,
    StoredColumn,
    decode_column,
    decode_integers,
    encode_column,
)
from worker.records.limits import MAX_RECORD_BYTES
from worker.records.refusal import Refusal

Dtype = Literal["float32", "float64"]
VERSION = 2
MOST_VALUE_BYTES = MAX_RECORD_BYTES - 1000
"""Of a record that we write. A producer's limit also covers the key and the framing."""

_START = b"\x93\xa3cdm"
_YEAR_10000 = 253_402_300_800_000
_Names = Annotated[tuple[str, ...], msgspec.Meta(max_length=MAX_FEATURES)]


class _Pack(msgspec.Struct, kw_only=True, omit_defaults=True, forbid_unknown_fields=True):
    """See `schemas/sample.v2.schema.json` for each field."""

    label: str | None
    count: Annotated[int, msgspec.Meta(ge=1, le=MOST_SAMPLES)]
    names: _Names | None = None
    dtype: str
    features: memoryview
    texts: list[tuple[float, str]] = []
    times: bytes
    predictions: StoredColumn | None = None
    versions: StoredColumn | None = None


_decode = msgspec.msgpack.Decoder(_Pack).decode


def is_pack(value: bytes) -> bool:
    return value.startswith(_START)


def encode_packs(
    batch: SampleBatch, most: int, record_bytes: int = MOST_VALUE_BYTES, dtype: Dtype = "float64"
) -> Iterator[tuple[int, bytes]]:
    """Packs a batch whose samples all have one monitor key. Yields each pack's sample count and its bytes.

    A pack has at most `most` samples, and at most `record_bytes` bytes unless a single sample needs more.
    A float32 cannot hold a category's code.
    """
    row_bytes = batch.rows.shape[1] * PACKED[dtype].itemsize + 16
    start, step = 0, max(1, min(most, MOST_SAMPLES, record_bytes // row_bytes))
    while start < len(batch):
        value = _encoded(batch.select(slice(start, start + step)), dtype)
        count = min(step, len(batch) - start)
        if len(value) > record_bytes and count > 1:
            step = max(1, int(0.9 * count * record_bytes / len(value)))
        else:
            start += count
            yield count, value


def _encoded(batch: SampleBatch, dtype: Dtype) -> bytes:
    rows = batch.rows
    codes = np.unique(rows[rows >= FIRST_CATEGORY]).tolist() if batch.texts else []
    pack = _Pack(
        label=batch.labels[0],
        count=len(batch),
        names=batch.names,
        dtype=dtype,
        features=rows.astype(PACKED[dtype], copy=False).ravel().view(np.uint8).data,
        texts=[(code, valid_text(batch.texts[code])) for code in codes if code in batch.texts],
        times=batch.all_times().astype(TIME).tobytes(),
        predictions=_stored(batch.predictions),
        versions=_stored(batch.versions),
    )
    return msgspec.msgpack.encode(("cdm", VERSION, pack))


def _stored(column: LabelColumn | None) -> StoredColumn | None:
    stored = None if column is None else encode_column(column)
    return stored if stored and stored.names else None


def decode_pack(value: bytes, mapping: FieldMapping) -> Reading:
    """Reads a value for which `is_pack` holds. `mapping` says which names to leave out. Raises Refusal."""
    check_size(value)
    if value[len(_START) : len(_START) + 1] != bytes([VERSION]):
        raise Refusal("undecodable", "the record is a pack of a later format version: upgrade the workers")
    try:
        pack = _decode(memoryview(value)[len(_START) + 1 :])
        times = decode_integers(pack.times, TIME, pack.count)
        predictions, versions = (
            decode_column(column, pack.count) if column else None
            for column in (pack.predictions, pack.versions)
        )
    except ValueError as error:
        raise Refusal("undecodable", f"the record is not a valid pack: {str(error)[:200]}") from None
    if times.min() <= -_YEAR_10000 or times.max() >= _YEAR_10000:
        raise Refusal("bad_time", "a time is beyond the year 9999")
    rows = unpacked(pack.features, pack.dtype, pack.count)
    names, kept = _kept_columns(mapping, pack.names, rows.shape[1])
    if len(kept) < rows.shape[1]:
        rows = rows.take(kept, axis=1)
    texts = {code: text for code, text in pack.texts if code >= FIRST_CATEGORY}
    return Reading(
        mapping.label(pack.label), names, rows, int(times[-1]), predictions, texts, versions, times
    )


@functools.lru_cache(maxsize=16)
def _kept_columns(
    mapping: FieldMapping, names: Names | None, width: int
) -> tuple[Names | None, Sequence[int]]:
    reader = FeatureReader(mapping.leaves_out, mapping.kept_places)
    return reader.kept_columns(None if names is None else list(names), width)
