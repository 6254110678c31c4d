"""Outcome records: the label, prediction, version and time of many samples, for the model monitor.

They travel in the samples topic under one reserved key, so one worker gets all of them in order. They carry
the control header, which keeps other readers from taking them for samples.
`schemas/outcomes.v1.schema.json` describes the value.
"""

from typing import Annotated, Literal

import msgspec
import numpy as np

from cdm.samples import Outcomes
from worker.reading.formats.parsing import parse
from worker.records.columns import (
    MOST_SAMPLES,
    TIME,
    StoredColumn,
    decode_column,
    decode_integers,
    encode_column,
)
from worker.records.record import CONTROL_HEADER
from worker.records.refusal import Refusal

# A label is UTF-8 text, and no such text has this first byte.
OUTCOMES_KEY = b"\xffcdm-outcomes"
OUTCOME_HEADERS = [(CONTROL_HEADER, b"")]
VERSION = 1

_MOST_BYTES = 500_000


class _Record(msgspec.Struct, kw_only=True, omit_defaults=True):
    op: Literal["outcomes"]
    version: Literal[1]
    count: Annotated[int, msgspec.Meta(ge=1, le=MOST_SAMPLES)]
    labels: StoredColumn
    predictions: StoredColumn | None = None
    versions: StoredColumn | None = None
    times: bytes | None = None


def encode_outcomes(outcomes: Outcomes, most_bytes: int = _MOST_BYTES) -> list[bytes]:
    """The values of the records that carry these outcomes, in order. Their positions are not sent."""
    if not len(outcomes):
        return []
    if len(outcomes) <= MOST_SAMPLES and (
        len(value := _encode(outcomes)) <= most_bytes or len(outcomes) == 1
    ):
        return [value]
    halves = (slice(len(outcomes) // 2), slice(len(outcomes) // 2, None))
    return [value for half in halves for value in encode_outcomes(outcomes.select(half), most_bytes)]


def decode_outcomes(value: bytes | None, offset: int) -> Outcomes:
    """The outcomes of the record at `offset`, which becomes their position. Raises Refusal."""
    try:
        record = msgspec.convert(parse(value), _Record, builtin_types=(bytes,))
        times = None if record.times is None else decode_integers(record.times, TIME, record.count)
        predictions, versions = (
            None if column is None else decode_column(column, record.count)
            for column in (record.predictions, record.versions)
        )
        return Outcomes(
            labels=decode_column(record.labels, record.count),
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
        labels=encode_column(outcomes.labels),
        predictions=None if outcomes.predictions is None else encode_column(outcomes.predictions),
        versions=None if outcomes.versions is None else encode_column(outcomes.versions),
        times=None if outcomes.times is None else outcomes.times.astype(TIME).tobytes(),
    )
    return msgspec.msgpack.encode(record)
