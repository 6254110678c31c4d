"""Decodes records of a known outline straight into msgspec structs, for the fast path."""

from collections.abc import Callable, Collection
from dataclasses import dataclass, field
from typing import Any, Protocol

import msgspec

from worker.reading.formats.json_schema import JsonSchema
from worker.reading.formats.parsing import is_msgpack
from worker.reading.formats.schema import RowSchema, Schema
from worker.reading.mapping.described import MARK, is_described

Decoder = Callable[[bytes], Any]
"""Raises ValueError for any record that `Reader` would decode in another way, or refuse."""


class Decoding(Protocol):
    """A record format, as the fast path decodes it. Two are equal if they accept the same records."""

    @property
    def checks_all(self) -> bool:
        """Whether the format's own decoder enforces the limits, so that an unused field needs no type."""

    def decoder(self, struct: Any, keys: Collection[str]) -> Decoder:
        """A decoder into `struct`, whose top-level keys are `keys`. Raises ValueError if there is none."""


@dataclass(frozen=True)
class _Json:
    checks_all = False

    def decoder(self, struct: Any, keys: Collection[str]) -> Decoder:
        return msgspec.json.Decoder(struct).decode


JSON = _Json()


@dataclass(frozen=True)
class _Msgpack:
    described: bool
    checks_all = False

    def decoder(self, struct: Any, keys: Collection[str]) -> Decoder:
        decode = msgspec.msgpack.Decoder(struct).decode
        if not self.described:
            if "cdm" in keys:
                raise ValueError("a struct cannot tell whether the mark comes first")
            return decode

        def decode_described(value: bytes) -> Any:
            if not value.startswith(MARK, 1):
                raise ValueError("the record does not describe itself")
            return decode(value)

        return decode_described


@dataclass(frozen=True)
class _Framed:
    frame: bytes
    schema: Schema = field(compare=False)

    @property
    def checks_all(self) -> bool:
        return not isinstance(self.schema, JsonSchema)

    def decoder(self, struct: Any, keys: Collection[str]) -> Decoder:
        frame, size, schema = self.frame, len(self.frame), self.schema
        if isinstance(schema, RowSchema):
            return _row_decoder(frame, schema, struct, tuple(keys))
        decode_json = None if self.checks_all else msgspec.json.Decoder(struct).decode

        def decode(value: bytes) -> Any:
            if not value.startswith(frame):
                raise ValueError("the record has another schema")
            payload = value[size:]
            return decode_json(payload) if decode_json else msgspec.convert(schema.fields(payload), struct)

        return decode


def _row_decoder(frame: bytes, schema: RowSchema, struct: Any, keys: tuple[str, ...]) -> Decoder:
    fields = [(one.name, one.type) for one in msgspec.structs.fields(struct)]
    by_place = msgspec.defstruct("Row", fields, array_like=True, gc=False)
    row, size = schema.row, len(frame)

    def decode(value: bytes) -> Any:
        if value.startswith(frame):
            names, values = row(value[size:])
            if names == keys:
                return msgspec.convert(values, by_place)
        raise ValueError("the record has another schema, or is another of its messages")

    return decode


def framed_decoding(frame: bytes, schema: Schema) -> Decoding:
    return _Framed(frame, schema)


def plain_decoding(value: bytes) -> Decoding:
    return _Msgpack(is_described(value)) if is_msgpack(value) else JSON
