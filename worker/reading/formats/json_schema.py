"""Reads JSON whose schema is in a registry. The schema gives times and decimals, and is not validated."""

import json
from typing import Any

from worker.reading.formats.declared_types import apply_connect_schema, connect_converter
from worker.reading.formats.parsing import parse_json
from worker.reading.formats.schema import Schema, SchemaSource

# JSON Schema's own ways to declare a time, as the Kafka Connect types that have the same values.
_FORMATS = {
    "date-time": "io.debezium.time.IsoTimestamp",
    "date": "io.debezium.time.IsoDate",
    "time": "io.debezium.time.IsoTime",
}


class JsonSchema:
    """A schema that declares no time and no decimal, so that its records are plain JSON."""

    def fields(self, payload: bytes) -> dict[Any, Any]:
        return parse_json(payload)


class TypedJsonSchema:
    def __init__(self, connect_schema: dict[str, Any]) -> None:
        self._connect_schema = connect_schema

    def fields(self, payload: bytes) -> dict[Any, Any]:
        fields: dict[Any, Any] = apply_connect_schema(parse_json(payload), self._connect_schema)
        return fields


def json_decoder(source: SchemaSource) -> Schema:
    document = json.loads(source.text)
    declared = _Translator(document).translate(document)
    return TypedJsonSchema(declared) if declared and "name" not in declared else JsonSchema()


class _Translator:
    """Rewrites a JSON Schema as a Connect schema that has only the fields with a time or a decimal."""

    def __init__(self, document: Any) -> None:
        self._document = document
        self._definitions: dict[str, dict[str, Any]] = {}

    def translate(self, node: Any) -> dict[str, Any]:
        if type(node) is not dict:
            return {}
        name = _FORMATS.get(str(node.get("format")), node.get("title"))
        if connect_converter(name, parameters := node.get("connect.parameters")):
            return {"name": name, "parameters": parameters}
        properties = node["properties"].items() if type(node.get("properties")) is dict else ()
        fields = [inner | {"field": key} for key, child in properties if (inner := self.translate(child))]
        # Confluent's converter writes an optional field as a choice between null and its type.
        choices = [one for key in ("oneOf", "anyOf", "allOf") for one in node.get(key, ())]
        choices = [one for one in choices if type(one) is dict and one.get("type") != "null"]
        declared = self._definition(node.get("$ref")) | (
            self.translate(choices[0]) if len(choices) == 1 else {}
        )
        parts = {"fields": fields, "items": self.translate(node.get("items"))}
        if not properties:
            parts["values"] = self.translate(node.get("additionalProperties"))
        return declared | {key: part for key, part in parts.items() if part}

    def _definition(self, reference: object) -> dict[str, Any]:
        """Follows a reference within the document. A definition that holds itself is followed once."""
        if type(reference) is not str or not reference.startswith("#/"):
            return {}
        if reference not in self._definitions:
            self._definitions[reference], node = {}, self._document
            for step in reference.split("/")[1:]:
                node = node.get(step) if type(node) is dict else None
            self._definitions[reference] = self.translate(node)
        return self._definitions[reference]
