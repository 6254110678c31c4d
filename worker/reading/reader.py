"""The general path, which reads any sample record in any format, one record at a time."""

import itertools
from collections.abc import Sequence
from typing import Any

from worker.errors import UserError
from worker.reading.decoding import Decoding, framed_decoding, plain_decoding
from worker.reading.formats.framing import frame_of, frames_in, is_framed, whole_value
from worker.reading.formats.parsing import check_size, parse
from worker.reading.formats.registry import Registry
from worker.reading.formats.schema import Schema
from worker.reading.mapping.described import DescribedMapping, is_described
from worker.reading.mapping.paths import relative
from worker.reading.mapping.reading import Passed, Reading
from worker.reading.mapping.records import FieldMapping
from worker.reading.packed import decode_pack, is_pack
from worker.records.record import Headers, RecordLike, all_headers, headers_of
from worker.records.refusal import Refusal
from worker.settings import Settings

NO_REGISTRY = (
    "the record has a Schema Registry's framing, as Avro, Protobuf and JSON Schema do, "
    "and no registry is set: set CDM_SCHEMA_REGISTRY_URL or --schema-registry-url"
)


class Reader:
    """Reads one sample record at a time. `BatchReader` adds the fast path, and skips control records."""

    def __init__(self, settings: Settings, topic: str | None = None) -> None:
        """`topic` is the one that the records come from, if that is not the samples topic."""
        self._settings = settings
        self._mapping = FieldMapping.of(settings)
        self._with_label = FieldMapping.of(settings, keeps_label=True)
        self._described = DescribedMapping(settings.ignore, settings.unlabelled)
        self._registry = Registry.of(settings, topic)
        self._schemas: dict[bytes, Schema] = {}
        """The schemas of the records that were last given to `prepare`, by frame."""
        inside = relative(settings.label_field, settings.features_field)
        self.label_name = inside if self._mapping.leaves_out else None
        """The label's name inside the features field, if `read` leaves it out unless `with_label` is set."""

    def check(self) -> None:
        """Raises UserError for settings that cannot work on a topic. It makes no network request."""
        if self._settings.alert_on == "errors" and self._settings.prediction_field is None:
            raise UserError(
                "alert_on=errors needs predictions: set CDM_PREDICTION_FIELD or --prediction-field "
                "(to 'prediction', for the samples that cdm ingest writes)"
            )
        if self._registry:
            self._registry.client.check()

    def prepare(
        self, records: Sequence[RecordLike], headers: Sequence[Headers | None] | None = None
    ) -> list[bytes | None]:
        """Fetches the records' schemas, so that reading them needs no registry. Raises RegistryAway.

        Returns each record's value, with the schema's id in front if the id came in a header. Passing the
        records' `headers` saves reading them again.
        """
        values = [record.value() for record in records]
        if self._registry:
            headers = all_headers(records) if headers is None else headers
            for at in itertools.compress(itertools.count(), headers):
                values[at] = whole_value(values[at], headers[at])
            self._schemas = self._registry.schemas(frames_in(values))
        return values

    def read(self, record: RecordLike, *, with_label: bool = False) -> Reading | Passed:
        """Raises Refusal for a dead letter, and RegistryAway for a record that was not prepared."""
        if record.value() is None and self._mapping.holds_table_rows:
            return Passed.SKIPPED
        if is_pack(value := record.value() or b""):
            return decode_pack(value, self._described)
        fields, mapping = self.fields(record), self.mapping(record, with_label=with_label)
        reading = mapping.read(fields, record.key(), record.timestamp()[1])
        if self._registry and isinstance(reading, Reading) and frame_of(self._value(record)):
            reading.simple = False
        return reading

    def mapping(self, record: RecordLike, *, with_label: bool = False) -> FieldMapping:
        if is_described(self._value(record) or b""):
            return self._described
        return self._with_label if with_label else self._mapping

    def fields(self, record: RecordLike) -> dict[Any, Any]:
        value = self._value(record)
        if self._registry and value and (frame := frame_of(value)):
            check_size(value)
            return self._schema(self._registry, frame).fields(value[len(frame) :])
        try:
            return parse(value)
        except Refusal as refusal:
            if refusal.reason == "undecodable" and is_framed(value, headers_of(record)):
                raise Refusal("undecodable", NO_REGISTRY) from None
            raise

    def decoding(self, record: RecordLike) -> Decoding:
        """How the fast path can decode records like this one, which `read` has accepted."""
        value = self._value(record) or b""
        if self._registry and (frame := frame_of(value)):
            return framed_decoding(frame, self._schema(self._registry, frame))
        return plain_decoding(value)

    def _value(self, record: RecordLike) -> bytes | None:
        return whole_value(record.value(), headers_of(record)) if self._registry else record.value()

    def _schema(self, registry: Registry, frame: bytes) -> Schema:
        return self._schemas.get(frame) or registry.schemas([frame])[frame]
