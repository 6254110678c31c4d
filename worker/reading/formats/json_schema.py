"""JSON Schema. The payload is JSON, which needs no schema to be read, and is not validated against it."""

from typing import Any

from worker.reading.formats.parsing import parse_json
from worker.reading.formats.schema import SchemaSource


class JsonSchema:
    def __init__(self, source: SchemaSource) -> None:
        pass

    def fields(self, payload: bytes) -> dict[Any, Any]:
        return parse_json(payload)
