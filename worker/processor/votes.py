"""A record as a ballot keeps it: in a form that reads the same after a restart, without a registry."""

from dataclasses import dataclass

import msgspec
import numpy as np

from worker.reading.formats.parsing import parse, parse_msgpack
from worker.reading.mapping.features import Names, Texts, checked_names
from worker.reading.mapping.paths import ABSENT, find
from worker.reading.mapping.reading import Reading, Samples
from worker.reading.mapping.records import FieldMapping
from worker.records.record import Record, RecordLike, timestamp_of

Fields = tuple[str, str]
# No setting can be empty, so these tell a `_Decoded` from a record.
_DECODED: Fields = ("", "features")


class _Decoded(msgspec.Struct):
    """What was read from a record that is not simple. It is a packed sample too, which release 1 can read."""

    label: str = msgspec.field(name=_DECODED[0])
    features: bytes
    dtype: str
    count: int
    names: Names | None
    time: int
    predictions: list[str | None] | None
    texts: list[tuple[float, bytes]]
    value: bytes
    """The record's own, in case it becomes a dead letter."""


@dataclass(slots=True, eq=False)
class Vote:
    record: Record
    samples: Samples
    fields: Fields
    """The label and features fields that `record` is read by: the settings may differ after a restart."""
    spent: bool = False
    """Its samples came before an alert. Monitored again, they could repeat it."""

    @property
    def decoded(self) -> bool:
        return self.fields == _DECODED

    def reading(self) -> Reading:
        return _reading(self.record, self.fields)

    def original(self) -> Record:
        return _with_value(self.record, _decoded(self.record).value) if self.decoded else self.record


def make_vote(record: RecordLike, reading: Reading, fields: Fields) -> Vote:
    value = record.value() or b""
    if not reading.simple:
        texts = [(code, text.encode(errors="surrogatepass")) for code, text in reading.texts.items()]
        rows = (reading.rows.astype("<f8").tobytes(), "float64", len(reading.rows), reading.names)
        decoded = _Decoded(reading.label, *rows, reading.time, reading.predictions, texts, value)
        value, fields = msgspec.msgpack.encode(decoded), _DECODED
    return Vote(_with_value(record, value), reading.samples, fields)


def kept_samples(value: bytes, key: bytes | None, label_field: str, features_field: str) -> Samples:
    """The samples of a vote's record, as the state has it. Raises ValueError if it is damaged."""
    return _reading(Record(value, key), (label_field, features_field)).samples


def _reading(record: Record, fields: Fields) -> Reading:
    texts: Texts = {}
    if fields != _DECODED:
        # The label was judged when the vote was cast, perhaps by an earlier release.
        found = parse(record.value())
        if (features := find(found, fields[1])) is ABSENT:
            raise ValueError("a kept record has no features")
        names, rows = FieldMapping(*fields, keeps_label=True).features(features, found, texts)
        return Reading("", names, rows, record.timestamp()[1], texts=texts)
    kept = _decoded(record)
    rows = np.frombuffer(kept.features, "<f8").astype(np.float64).reshape(max(kept.count, 1), -1)
    widths = {rows.shape[1], rows.shape[1] if kept.names is None else len(checked_names(kept.names))}
    if len(widths) > 1 or len(kept.predictions or rows) != len(rows) or abs(kept.time) >= 2**63:
        raise ValueError("a kept record's parts do not match")
    texts = {code: text.decode(errors="surrogatepass") for code, text in kept.texts}
    return Reading(kept.label, kept.names, rows, kept.time, kept.predictions or None, texts)


def _decoded(record: Record) -> _Decoded:
    return msgspec.convert(parse_msgpack(record.value() or b""), _Decoded, builtin_types=(bytes,))


def _with_value(record: RecordLike, value: bytes) -> Record:
    return Record(value, record.key(), None, record.offset(), timestamp_of(record))
