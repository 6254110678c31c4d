"""Turns a table's rows into sample records, one a row or packed by class."""

import itertools
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from cdm.arrays import Floats, Ints
from cdm.method import MAX_FEATURES
from cdm.times import NO_TIME
from worker.clients.event_time import EventTime
from worker.clients.sender import NOW, Outgoing
from worker.errors import UserError
from worker.reading.mapping.paths import WHOLE_RECORD
from worker.reading.mapping.records import FieldMapping
from worker.reading.mapping.times import event_time
from worker.records.limits import MAX_TEXT_BYTES
from worker.records.refusal import Refusal, checked_label
from worker.settings import Settings
from worker.tables import TableBatch
from worker.wire.samples import Dtype, checked_names, encode_packed, encode_sample

# The label in the key and in the value, the time, and the framing of the record and its batch.
_RECORD_OVERHEAD = 2 * MAX_TEXT_BYTES + 256
_MOST_WAITING_BYTES = 64 * 2**20


@dataclass(frozen=True)
class Encoding:
    as_json: bool = False
    pack: int | None = None
    """The most samples in a packed record. None for plain records."""
    dtype: Dtype = "float64"


@dataclass
class _Pack:
    """The samples of one class that wait to fill a record."""

    rows: bytearray = field(default_factory=bytearray)
    predictions: list[str | None] = field(default_factory=list)
    size: int = 0
    time: int = NO_TIME
    stamp: int = NOW


class Encoder:
    """Writes what the settings tell the workers to read: label, features, and any prediction and time."""

    def __init__(
        self,
        settings: Settings,
        encoding: Encoding,
        names: Sequence[str] | None,
        clock: EventTime | None = None,
    ) -> None:
        """Without a `clock`, a batch's times are its records' timestamps as they are."""
        self._settings, self._encoding, self._names, self._clock = settings, encoding, names, clock
        self._fields: dict[str, Any] = {
            "label_field": settings.label_field,
            "features_field": settings.features_field,
        }
        if settings.features_field == WHOLE_RECORD and (encoding.pack or names is None):
            raise UserError(
                "with the features field '.', a record holds one sample's named features: "
                + ("leave out --pack" if encoding.pack else "this table's have no names")
            )
        mapping = FieldMapping.of(settings)
        self._leaves_out = mapping.leaves_out or (lambda name: False)
        if clash := next(
            (n for n in names or () if self._leaves_out(n) and not mapping.ignore.matches(n)), None
        ):
            raise UserError(
                f"the workers would not take column {clash!r} for a feature, as their settings name it: "
                "rename it, or leave it out with --ignore"
            )

    def check(self, batch: TableBatch) -> None:
        """Refuses what the workers would turn into dead letters, or would read as other values."""
        try:
            checked_names(self._names or list(map(str, range(batch.rows.shape[1]))))
            for label in {*batch.labels, *(batch.predictions or ())}:
                checked_label(label)
        except Refusal as refusal:
            raise UserError(f"the workers would refuse this table: {refusal}") from None
        self._stamps(batch)
        if self._encoding.dtype == "float32":
            too_big = np.isfinite(batch.rows) & (np.abs(batch.rows) > np.finfo(np.float32).max)
            if too_big.any():
                column = int(too_big.any(axis=0).argmax())
                raise UserError(
                    f"feature {self._names[column] if self._names else column!r} holds text or a number "
                    "too large for float32: leave --dtype at float64"
                )

    def records(self, batches: Iterable[TableBatch], record_bytes: int) -> Iterator[Outgoing]:
        """Each class's samples keep their order."""
        if self._encoding.pack is None:
            return self._plain(batches)
        return self._packed(batches, self._encoding.pack, record_bytes)

    def _plain(self, batches: Iterable[TableBatch]) -> Iterator[Outgoing]:
        names, as_json = self._names, self._encoding.as_json
        for batch in batches:
            for label, row, time, prediction, stamp in self._samples(batch):
                values = row.tolist()
                if batch.texts:
                    values = [batch.texts.get(value, value) for value in values]
                features = dict(zip(names, values, strict=True)) if names else values
                others = self._others(time, prediction)
                value = encode_sample(label, features, as_json=as_json, others=others, **self._fields)
                yield Outgoing(label, value, stamp)

    def _packed(self, batches: Iterable[TableBatch], most: int, record_bytes: int) -> Iterator[Outgoing]:
        waiting: dict[str | None, _Pack] = {}
        width = 0
        # A record has one time, so where time decides the alerts it holds only samples of that time.
        timed = bool(self._settings.method.window_ms)

        def emit(label: str | None) -> Outgoing:
            pack = waiting.pop(label)
            return Outgoing(label, self._pack(label, pack, width), pack.stamp)

        for batch in batches:
            width = self._places(batch)[-1] + 1
            room = record_bytes - _RECORD_OVERHEAD - len(self._pack(None, _Pack(), width))
            row_bytes = width * np.dtype(self._encoding.dtype).itemsize
            for label, row, time, prediction, stamp in self._samples(batch):
                size = row_bytes + (len((prediction or "").encode()) + 3 if batch.predictions else 0)
                pack = waiting.get(label)
                if pack and (pack.size + size > room or (timed and time != pack.time)):
                    yield emit(label)
                pack = waiting.get(label) or waiting.setdefault(label, _Pack())
                pack.rows += row.tobytes()
                pack.predictions.append(prediction)
                pack.size, pack.time, pack.stamp = pack.size + size, time, stamp
                if len(pack.predictions) == most:
                    yield emit(label)
            if sum(len(pack.rows) for pack in waiting.values()) > _MOST_WAITING_BYTES:
                yield from map(emit, list(waiting))
        yield from map(emit, list(waiting))

    def _pack(self, label: str | None, pack: _Pack, width: int) -> bytes:
        rows, others = np.frombuffer(pack.rows).reshape(-1, width), self._others(pack.time, pack.predictions)
        return encode_packed(
            label, rows, self._names, dtype=self._encoding.dtype, others=others, **self._fields
        )

    def _samples(self, batch: TableBatch) -> Iterator[tuple[str | None, Floats, int, str | None, int]]:
        """Each row's label, features, event time, prediction, and timestamp for Kafka."""
        count, rows, places = len(batch.rows), batch.rows, self._places(batch)
        if places[-1] >= rows.shape[1]:
            rows = np.full((count, places[-1] + 1), np.nan)
            rows[:, places] = batch.rows
        times = [NO_TIME] * count if (found := batch.times) is None else found.tolist()
        stamps = [NOW] * count if (found := self._stamps(batch)) is None else found.tolist()
        return zip(batch.labels, rows, times, batch.predictions or [None] * count, stamps, strict=True)

    def _places(self, batch: TableBatch) -> list[int]:
        """Of the features in a record. Workers drop a list's ignored places again, so blanks fill those."""
        kept = (place for place in range(MAX_FEATURES) if self._names or not self._leaves_out(str(place)))
        return list(itertools.islice(kept, batch.rows.shape[1]))

    def _stamps(self, batch: TableBatch) -> Ints | None:
        return self._clock.stamps(batch) if self._clock else batch.timestamps

    def _others(self, time: int, prediction: object) -> dict[str, object]:
        others = {self._settings.prediction_field: prediction} if self._settings.prediction_field else {}
        if self._settings.time_field:
            others[self._settings.time_field] = _spelled(time)
        return others


def _spelled(time: int) -> int | str | None:
    """Milliseconds where their size tells the unit, as it does from 1973 to 5138; else ISO 8601."""
    if time == NO_TIME:
        return None
    return time if event_time(time) == time else f"{np.datetime64(time, 'ms')}Z"
