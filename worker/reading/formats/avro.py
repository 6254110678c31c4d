"""Reads Avro with the schema that wrote it. When the schema gains or loses a field, so do the samples."""

import io
import json
from typing import Any

import fastavro

from worker.reading.formats.avro_limits import AvroLimits
from worker.reading.formats.avro_types import with_own_logical_type
from worker.reading.formats.schema import SchemaSource
from worker.records.refusal import Refusal


class Avro:
    def __init__(self, source: SchemaSource) -> None:
        named: dict[str, Any] = {}
        for reference in source.references:
            fastavro.parse_schema(_load(reference.text), named)
        # A record with one field is encoded as that field alone. Wrapping the schema in one lets the
        # schema be a union of references, which fastavro does not take at the top.
        root = {
            "type": "record",
            "name": "_CdmRoot",
            "fields": [{"name": "value", "type": _load(source.text)}],
        }
        parsed: Any = fastavro.parse_schema(root, named)
        self._schema, self._limits = parsed, AvroLimits(parsed["fields"][0]["type"], named)

    def fields(self, payload: bytes) -> dict[Any, Any]:
        stream = io.BytesIO(payload)
        try:
            if len(payload) > self._limits.harmless_bytes:
                self._limits.check(payload)
            root: Any = fastavro.schemaless_reader(
                stream, self._schema, None, handle_unicode_errors="replace"
            )
        except Refusal:
            raise
        except Exception:  # fastavro has no error class of its own for bad bytes
            raise Refusal("undecodable", "the record is not Avro of the schema that it names") from None
        if type(fields := root["value"]) is not dict or stream.tell() != len(payload):
            raise Refusal("undecodable", "the record is not one Avro record or map")
        return fields


def _load(text: str) -> Any:
    def prepare(node: dict[str, Any]) -> dict[str, Any]:
        node.pop("default", None)  # only a reader's schema uses defaults, and writers register invalid ones
        return with_own_logical_type(node)

    return json.loads(text, object_hook=prepare)
