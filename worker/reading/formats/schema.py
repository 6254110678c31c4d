"""The text of a registry's schema, and the interface of the decoder that is built from it."""

from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol, runtime_checkable


class SchemaReference(NamedTuple):
    name: str
    text: str


class SchemaSource(NamedTuple):
    kind: str
    """AVRO, PROTOBUF or JSON."""
    text: str
    references: list[SchemaReference]
    """The schemas that this one imports, directly or not. Each comes after those that it imports."""


class Schema(Protocol):
    def fields(self, payload: bytes) -> dict[Any, Any]:
        """Decodes a record's payload into a map of its fields, or raises Refusal."""


@runtime_checkable
class RowSchema(Protocol):
    """A schema whose records always have all their fields."""

    def row(self, payload: bytes) -> tuple[tuple[str, ...], Sequence[Any]]:
        """The keys and the values that `fields` would give, which are cheaper to build than the map."""
