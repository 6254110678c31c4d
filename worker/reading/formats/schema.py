"""A schema as a registry has it, and as a decoder."""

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
    """Each comes after those that it refers to."""


class Schema(Protocol):
    def fields(self, payload: bytes) -> dict[Any, Any]:
        """Raises Refusal."""


@runtime_checkable
class RowSchema(Protocol):
    """A schema whose records always have all their fields."""

    def row(self, payload: bytes) -> tuple[tuple[str, ...], Sequence[Any]]:
        """The names and the values of `fields`."""
