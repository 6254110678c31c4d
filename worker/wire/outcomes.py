"""Outcome records: the label, prediction, version and time of many samples, for the model monitor.

They travel in the samples topic under one reserved key, so one worker gets all of them in order. They carry
the control header, which keeps other readers from taking them for samples.
`schemas/outcomes.v1.schema.json` describes the value.
"""

from typing import Annotated, Literal

import msgspec
import numpy as np

from cdm.samples import ABSENT, LabelColumn, Outcomes
from worker.reading.formats.parsing import parse
from worker.records.refusal import Refusal, checked_label
from worker.wire.control import CONTROL_HEADER

# A label is UTF-8 text, and no such text has this first byte.
OUTCOMES_KEY = b"\xffcdm-outcomes"
OUTCOME_HEADERS = [(CONTROL_HEADER, b"")]
VERSION = 1

_MOST_SAMPLES = 16_000
_MOST_BYTES = 500_000
_CODE = np.dtype("<i2")
_TIME = np.dtype("<i8")


class _Column(msgspec.Struct):
    names: list[str]
    codes: bytes


class _Record(msgspec.Struct, kw_only=True, omit_defaults=True):
    op: Literal["outcomes"]
    version: Literal[1]
    count: Annotated[int, msgspec.Meta(ge=1, le=_MOST_SAMPLES)]
    labels: _Column
    predictions: _Column | None = None
    versions: _Column | None = None
    times: bytes | None = None


def encode_outcomes(outcomes: Outcomes, most_bytes: int = _MOST_BYTES) -> list[bytes]:
    """The values of the records that carry these outcomes, in order. Their positions are not sent."""
    if not len(outcomes):
        return []
    if len(outcomes) <= _MOST_SAMPLES and (
        len(value := _encode(outcomes)) <= most_bytes or len(outcomes) == 1
    ):
        return [value]
    halves = (slice(len(outcomes) // 2), slice(len(outcomes) // 2, None))
    return [value for half in halves for value in encode_outcomes(outcomes.select(half), most_bytes)]


def decode_outcomes(value: bytes | None, offset: int) -> Outcomes:
    """The outcomes of the record at `offset`, which becomes their position. Raises Refusal."""
    try:
        record = msgspec.convert(parse(value), _Record, builtin_types=(bytes,))
        times = None if record.times is None else _array(record.times, _TIME, record.count)
        predictions, versions = (
            None if column is None else _decode_column(column, record.count)
            for column in (record.predictions, record.versions)
        )
        return Outcomes(
            labels=_decode_column(record.labels, record.count),
            predictions=predictions,
            versions=versions,
            times=times,
            positions=np.full(record.count, offset),
        )
    except ValueError as error:
        raise Refusal(
            "bad_control", f"not an outcome record of version {VERSION}: {str(error)[:200]}"
        ) from None


def _encode(outcomes: Outcomes) -> bytes:
    record = _Record(
        op="outcomes",
        version=1,
        count=len(outcomes),
        labels=_encode_column(outcomes.labels),
        predictions=None if outcomes.predictions is None else _encode_column(outcomes.predictions),
        versions=None if outcomes.versions is None else _encode_column(outcomes.versions),
        times=None if outcomes.times is None else outcomes.times.astype(_TIME).tobytes(),
    )
    return msgspec.msgpack.encode(record)


def _encode_column(column: LabelColumn) -> _Column:
    """Leaves out the names that no sample has."""
    is_used = np.bincount(column.codes - ABSENT, minlength=len(column.names) + 1)[1:] > 0
    codes = column.lookup((np.cumsum(is_used) - 1).tolist()).astype(_CODE)
    return _Column([column.names[code] for code in np.flatnonzero(is_used).tolist()], codes.tobytes())


def _decode_column(column: _Column, count: int) -> LabelColumn:
    codes, names = _array(column.codes, _CODE, count), column.names
    if len(set(names)) < len(names) or any(checked_label(name) != name for name in names):
        raise ValueError("a column's names are repeated, or are not canonical labels")
    if not ABSENT <= codes.min() <= codes.max() < len(names):
        raise ValueError("a column has a code without a name")
    return LabelColumn(names, codes)


def _array(data: bytes, kind: np.dtype[np.integer], count: int) -> np.ndarray[tuple[int], np.dtype[np.int64]]:
    if len(data) != count * kind.itemsize:
        raise ValueError(f"a column has {len(data)} bytes for {count} samples")
    return np.frombuffer(data, kind).astype(np.int64)
