"""Turns a table's rows into sample records, and into outcome records if a setting needs them."""

import dataclasses
import itertools
import time
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from cdm.arrays import Floats
from cdm.method import MAX_FEATURES
from cdm.times import NO_TIME, event_time
from worker.clients.event_time import EventTime
from worker.clients.packing import grouped_by_class
from worker.clients.sender import NOW, Outgoing
from worker.errors import UserError
from worker.reading.mapping.features import checked_names
from worker.reading.mapping.paths import WHOLE_RECORD
from worker.reading.mapping.records import FieldMapping
from worker.reading.packed import Dtype, encode_packs
from worker.records.limits import MAX_TEXT_BYTES
from worker.records.refusal import Refusal, checked_label
from worker.settings import Settings
from worker.tables import TableBatch
from worker.wire.control import OUTCOMES_PARTITION
from worker.wire.counted import COUNTED, NOT_COUNTED
from worker.wire.outcomes import OUTCOME_HEADERS, OUTCOMES_KEY, encode_outcomes
from worker.wire.samples import encode_packed, encode_sample

# What a record needs beside its value: the key, a header, and the framing of the record and its batch.
_RECORD_OVERHEAD = MAX_TEXT_BYTES + 256
# Under a prediction threshold the workers take a number for a score, but a boolean for a class.
_AS_BOOLEAN: dict[str | None, bool] = {"1": True, "0": False}


@dataclass(frozen=True)
class Encoding:
    as_json: bool = False
    pack: int | None = None
    """The most samples in a packed record. None for one record a sample."""
    dtype: Dtype = "float64"


class Encoder:
    """Writes each field at the path where workers with the same settings read it."""

    def __init__(
        self,
        settings: Settings,
        encoding: Encoding,
        names: Sequence[str] | None,
        clock: EventTime | None = None,
    ) -> None:
        """Without a `clock`, the table's times become the records' timestamps unchecked."""
        self._settings, self._encoding, self._names, self._clock = settings, encoding, names, clock
        self._paths: dict[str, Any] = {
            "label_field": settings.label_field,
            "features_field": settings.features_field,
        }
        self._headers = COUNTED if settings.model.is_enabled else None
        if settings.features_field == WHOLE_RECORD and names is None and not encoding.pack:
            raise UserError(
                "with the features field '.', a record holds one sample's named features: "
                "this table's have no names"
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
            for label in {*batch.labels, *(batch.predictions or ()), *(batch.versions or ())}:
                checked_label(label)
        except Refusal as refusal:
            raise UserError(f"the workers would refuse this table: {refusal}") from None
        self._as_sent(batch)  # lets the clock find an unsafe time before any record is sent
        if self._encoding.dtype == "float32":
            too_big = np.isfinite(batch.rows) & (np.abs(batch.rows) > np.finfo(np.float32).max)
            if too_big.any():
                column = int(too_big.any(axis=0).argmax())
                raise UserError(
                    f"feature {self._names[column] if self._names else column!r} holds text or a number "
                    "too large for float32: leave --dtype at float64"
                )

    def records(self, batches: Iterable[TableBatch], record_bytes: int) -> Iterator[Outgoing]:
        """The records to send. Each class's samples keep their order, and so do the outcomes."""
        room, outcomes = record_bytes - _RECORD_OVERHEAD, list[Outgoing]()

        def prepared() -> Iterator[TableBatch]:
            for batch in map(self._as_sent, batches):
                outcomes.extend(self._outcomes(batch, room))
                yield batch

        most = self._encoding.pack
        for batch in grouped_by_class(prepared(), self._settings.unlabelled, most) if most else prepared():
            yield from self._packed(batch, most, room) if most else self._singles(batch)
            yield from outcomes
            outcomes.clear()

    def _as_sent(self, batch: TableBatch) -> TableBatch:
        """The batch with its records' timestamps, and with the times that the workers will read."""
        stamps = self._clock.stamps(batch) if self._clock else batch.timestamps
        times = batch.times if self._settings.time_field else stamps
        return dataclasses.replace(batch, times=times, timestamps=stamps)

    def _timed(self, batch: TableBatch) -> TableBatch:
        """Gives the present time to samples that would get it from their record's timestamp."""
        if batch.times is not None or self._settings.time_field:
            return batch
        return dataclasses.replace(batch, times=np.full(len(batch), int(1000 * time.time())))

    def _outcomes(self, batch: TableBatch, room: int) -> Iterator[Outgoing]:
        for value in encode_outcomes(self._timed(batch), room) if self._settings.model.is_enabled else ():
            yield Outgoing(OUTCOMES_KEY, value, NOW, OUTCOME_HEADERS, OUTCOMES_PARTITION)

    def _singles(self, batch: TableBatch) -> Iterator[Outgoing]:
        names, as_json, count = self._names, self._encoding.as_json, len(batch)
        stamps = [NOW] * count if batch.timestamps is None else batch.timestamps.tolist()
        others = self._other_fields(batch)
        keys = batch.monitor_keys(self._settings.unlabelled)
        for at, (key, label, row) in enumerate(zip(keys, batch.labels, self._rows(batch), strict=True)):
            values = row.tolist()
            if batch.texts:
                values = [batch.texts.get(value, value) for value in values]
            features = dict(zip(names, values, strict=True)) if names else values
            own = {path: column[at] for path, column in others.items()}
            value = encode_sample(label, features, as_json=as_json, others=own, **self._paths)
            yield Outgoing(key, value, stamps[at], self._headers)

    def _packed(self, batch: TableBatch, most: int, room: int) -> Iterator[Outgoing]:
        """Packs the samples of one class, in the oldest format that loses nothing of them."""
        key, settings = batch.monitor_keys(self._settings.unlabelled)[0], self._settings
        has_more = batch.texts or batch.times is not None or settings.time_field or settings.version_field
        if not has_more and settings.features_field != WHOLE_RECORD:
            yield from (
                Outgoing(key, value, NOW, self._headers) for value in self._plain_packs(batch, most, room)
            )
            return
        end = 0
        for count, value in encode_packs(self._timed(batch), most, room, self._encoding.dtype):
            end += count
            stamp = NOW if batch.timestamps is None else int(batch.timestamps[end - 1])
            yield Outgoing(key, value, stamp, self._headers or NOT_COUNTED)

    def _plain_packs(self, batch: TableBatch, most: int, room: int) -> Iterator[bytes]:
        """Packed records of format version 1, which hold only numbers and predictions."""
        rows, others = self._rows(batch), self._other_fields(batch)

        def encode(start: int, end: int) -> bytes:
            own = {path: column[start:end] for path, column in others.items()}
            return encode_packed(
                batch.labels[0],
                rows[start:end],
                self._names,
                dtype=self._encoding.dtype,
                others=own,
                **self._paths,
            )

        longest = max(
            (len(name.encode()) + 3 for name in set(batch.predictions or ()) if name), default=len(others)
        )
        row_bytes = rows.shape[1] * np.dtype(self._encoding.dtype).itemsize + longest
        step = max(1, min(most, (room - len(encode(0, 0))) // row_bytes))
        return (encode(start, start + step) for start in range(0, len(batch), step))

    def _rows(self, batch: TableBatch) -> Floats:
        """The rows to send. Workers drop the ignored places of a list again, so blanks are put there."""
        kept = (place for place in range(MAX_FEATURES) if self._names or not self._leaves_out(str(place)))
        places = list(itertools.islice(kept, batch.rows.shape[1]))
        rows = np.full((len(batch), places[-1] + 1), np.nan)
        rows[:, places] = batch.rows
        return rows

    def _other_fields(self, batch: TableBatch) -> dict[str, Sequence[object]]:
        """By path, each sample's prediction, version and time, as far as the settings name them."""
        settings, blanks = self._settings, [None] * len(batch)
        fields: dict[str, Sequence[object]] = {}
        if settings.prediction_field:
            spellings = {} if settings.prediction_threshold is None else _AS_BOOLEAN
            fields[settings.prediction_field] = [
                spellings.get(one, one) for one in batch.predictions or blanks
            ]
        if settings.version_field:
            fields[settings.version_field] = list(batch.versions or blanks)
        if settings.time_field:
            fields[settings.time_field] = list(map(_written_time, batch.all_times().tolist()))
        return fields


def _written_time(milliseconds: int) -> int | str | None:
    """A number from 1973 to 5138, when its size shows that the unit is milliseconds. Otherwise ISO 8601."""
    if milliseconds == NO_TIME:
        return None
    return (
        milliseconds if event_time(milliseconds) == milliseconds else f"{np.datetime64(milliseconds, 'ms')}Z"
    )
