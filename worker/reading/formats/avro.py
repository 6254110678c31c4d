"""Avro, by the writer's own schema: a field that comes or goes is then a name that comes or goes."""

import io
import json
from typing import Any

import fastavro

from worker.reading.formats.avro_limits import Measure
from worker.reading.formats.schema import SchemaSource
from worker.records.refusal import Refusal

# The others stay the text or the number that they are stored as, which is what JSON would have.
_DECODED = ("decimal", "date", "timestamp-", "local-timestamp-")


class Avro:
    def __init__(self, source: SchemaSource) -> None:
        named: dict[str, Any] = {}
        for reference in source.references:
            fastavro.parse_schema(_loaded(reference.text), named)
        # A record of one field has that field's bytes, and lets the schema be a union of references.
        root = {
            "type": "record",
            "name": "_CdmRoot",
            "fields": [{"name": "value", "type": _loaded(source.text)}],
        }
        parsed: Any = fastavro.parse_schema(root, named)
        self._schema, self._measure = parsed, Measure(parsed["fields"][0]["type"], named)

    def fields(self, payload: bytes) -> dict[Any, Any]:
        stream = io.BytesIO(payload)
        try:
            if len(payload) > self._measure.harmless_bytes:
                self._measure.check(payload)
            root: Any = fastavro.schemaless_reader(stream, self._schema, None)
        except Refusal:
            raise
        except Exception:  # fastavro has no error of its own for bad bytes
            raise Refusal("undecodable", "the record is not Avro of the schema that it names") from None
        if type(fields := root["value"]) is not dict or stream.tell() != len(payload):
            raise Refusal("undecodable", "the record is not one Avro record or map")
        return fields


def _loaded(text: str) -> Any:
    def plain(node: dict[str, Any]) -> dict[str, Any]:
        if not str(node.get("logicalType")).startswith(_DECODED):
            node.pop("logicalType", None)
        node.pop("default", None)  # only a reader's schema needs them, and not all writers check them
        return node

    return json.loads(text, object_hook=plain)
