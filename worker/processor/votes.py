"""A vote: one record, stored in a form that reads the same after a restart and without a registry."""

import dataclasses
from dataclasses import dataclass

import msgspec
import numpy as np

from worker.reading.formats.parsing import parse, parse_msgpack
from worker.reading.mapping.described import encode_described
from worker.reading.mapping.features import FeatureReader, Names, checked_names
from worker.reading.mapping.paths import ABSENT, find
from worker.reading.mapping.reading import Reading, Samples
from worker.records.record import Record, RecordLike, timestamp_of

Fields = tuple[str, str]
# The label and features fields that mark a stored value as a `_Decoded`. No real setting can be empty.
_DECODED: Fields = ("", "features")


class _Decoded(msgspec.Struct, omit_defaults=True):
    """The reading of a record that is not `simple`. It is also a sample that release 1 can read."""

    label: str = msgspec.field(name=_DECODED[0])
    features: bytes
    dtype: str
    count: int
    names: Names | None
    time: int
    predictions: list[str | None] | None
    texts: list[tuple[float, bytes]]
    value: bytes
    """The record's original value, in case the record becomes a dead letter."""
    versions: list[str | None] | None = None


@dataclass(slots=True, eq=False)
class Vote:
    record: Record
    samples: Samples
    fields: Fields
    """The label and features fields to read `record` with. The settings may differ after a restart."""
    spent: bool = False
    """Whether its samples came before an alert. Monitoring them again could repeat that alert."""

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
        predictions = list(reading.predictions) if reading.predictions else None
        versions = list(reading.versions) if reading.versions else None
        decoded = _Decoded(reading.label or "", *rows, reading.time, predictions, texts, value, versions)
        value, fields = msgspec.msgpack.encode(decoded), _DECODED
    return Vote(_with_value(record, value), reading.samples, fields)


def make_vote_from_pack(record: RecordLike, reading: Reading, row: int) -> Vote:
    """The vote of one sample of a pack. If it loses, its dead letter holds that sample alone."""
    single = dataclasses.replace(reading.select(np.array([row])), times=None)
    used = set(single.rows[0].tolist())
    single.texts = {code: text for code, text in reading.texts.items() if code in used}
    return make_vote(_with_value(record, encode_described(single)), single, _DECODED)


def kept_samples(value: bytes, key: bytes | None, label_field: str, features_field: str) -> Samples:
    """The samples of a vote that was stored in the state. Raises ValueError if it is damaged."""
    return _reading(Record(value, key), (label_field, features_field)).samples


def _reading(record: Record, fields: Fields) -> Reading:
    if fields != _DECODED:
        # The label is not read again: it was checked when the vote was cast, perhaps by an earlier release.
        found = parse(record.value())
        if (features := find(found, fields[1])) is ABSENT:
            raise ValueError("a kept record has no features")
        reader = FeatureReader()
        return Reading("", *reader.read(features, found), record.timestamp()[1], texts=reader.texts)
    kept = _decoded(record)
    rows = np.frombuffer(kept.features, "<f8").astype(np.float64).reshape(max(kept.count, 1), -1)
    widths = {rows.shape[1], rows.shape[1] if kept.names is None else len(checked_names(kept.names))}
    counts = {len(rows), *(len(column) for column in (kept.predictions, kept.versions) if column)}
    if len(widths) > 1 or len(counts) > 1 or abs(kept.time) >= 2**63:
        raise ValueError("a kept record's parts do not match")
    texts = {code: text.decode(errors="surrogatepass") for code, text in kept.texts}
    return Reading(
        kept.label or None,
        kept.names,
        rows,
        kept.time,
        kept.predictions or None,
        texts,
        kept.versions or None,
    )


def _decoded(record: Record) -> _Decoded:
    return msgspec.convert(parse_msgpack(record.value() or b""), _Decoded, builtin_types=(bytes,))


def _with_value(record: RecordLike, value: bytes) -> Record:
    return Record(value, record.key(), None, record.offset(), timestamp_of(record))
