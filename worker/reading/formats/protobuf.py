"""Reads Protobuf with the descriptors that the registry keeps, so that no generated class is needed."""

import base64
import operator
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from google.protobuf import descriptor_pb2, descriptor_pool, message_factory
from google.protobuf.message import DecodeError

from worker.reading.formats.parsing import too_deep
from worker.reading.formats.protobuf_limits import check_decoded_size, harmless_bytes, read_varint
from worker.reading.formats.protobuf_types import add_built_in_imports, single_value_converter
from worker.reading.formats.schema import SchemaSource
from worker.records.limits import MAX_NESTING
from worker.records.refusal import Refusal

Convert = Callable[[Any, int], Any]
"""Converts a Protobuf value, at the given depth of nesting, to plain Python values."""

# These types represent JSON. Each converts to the field named here, and a Value to whichever field is set.
_JSON = {
    "google.protobuf.Struct": "fields",
    "google.protobuf.ListValue": "values",
    "google.protobuf.Value": None,
}


class _MessageType(NamedTuple):
    descriptor: Any
    parse: Callable[[bytes], Any]
    names: tuple[str, ...]
    as_row: Convert
    harmless_bytes: int
    """A payload up to this size cannot pass the limit on decoded values, and needs no check."""


class Protobuf:
    def __init__(self, source: SchemaSource) -> None:
        pool = descriptor_pool.DescriptorPool()
        self._file = _file("cdm/record.proto", source.text)
        for file in (*(_file(*reference) for reference in source.references), self._file):
            add_built_in_imports(pool, list(file.dependency))
            pool.Add(file)
        self._pool = pool
        self._types: dict[tuple[int, ...], _MessageType] = {}
        self._converters: dict[str, Convert] = {}

    def fields(self, payload: bytes) -> dict[Any, Any]:
        return dict(zip(*self.row(payload), strict=True))

    def row(self, payload: bytes) -> tuple[tuple[str, ...], Sequence[Any]]:
        try:
            indices, start = ((0,), 1) if payload[0] == 0 else _message_indices(payload)
            descriptor, parse, names, as_row, harmless = self._types.get(indices) or self._type(indices)
            if len(payload) > harmless:
                check_decoded_size(payload[start:], descriptor)
            return names, as_row(parse(payload[start:]), 0)
        except Refusal:
            raise
        except (DecodeError, LookupError, ValueError, OverflowError):
            raise Refusal("undecodable", "the record is not Protobuf of the schema that it names") from None

    def _type(self, indices: tuple[int, ...]) -> _MessageType:
        names, choices = [self._file.package], self._file.message_type
        for index in indices:
            names.append(choices[index].name)
            choices = choices[index].nested_type
        descriptor = self._pool.FindMessageTypeByName(".".join(filter(None, names)))
        parse = message_factory.GetMessageClass(descriptor).FromString
        self._types[indices] = _MessageType(
            descriptor, parse, *self._as_row(descriptor), harmless_bytes(descriptor)
        )
        return self._types[indices]

    def _message(self, descriptor: Any) -> Convert:
        name = descriptor.full_name
        if one_value := single_value_converter(descriptor):
            return lambda message, depth: one_value(message)
        if name not in self._converters:
            # A message may contain its own type, so this forwards calls until the real converter is built.
            self._converters[name] = lambda *arguments: self._converters[name](*arguments)
            self._converters[name] = self._as_json(descriptor) if name in _JSON else self._as_map(descriptor)
        return self._converters[name]

    def _as_map(self, descriptor: Any) -> Convert:
        names, as_row = self._as_row(descriptor)
        return lambda message, depth: dict(zip(names, as_row(message, depth), strict=True))

    def _as_row(self, descriptor: Any) -> tuple[tuple[str, ...], Convert]:
        """The field names, and a converter to their values. An unset field is None if it has presence."""
        names = tuple(field.name for field in descriptor.fields)
        fields = [(at, f.name, f.has_presence, self._field(f)) for at, f in enumerate(descriptor.fields)]
        special = [field for field in fields if field[2] or field[3]]
        values: Callable[[Any], Sequence[Any]] = (
            operator.attrgetter(*names) if len(names) > 1 else lambda m: [getattr(m, n) for n in names]
        )

        def as_row(message: Any, depth: int) -> Sequence[Any]:
            if depth == MAX_NESTING:
                raise too_deep()
            if not special:
                return values(message)
            row = list(values(message))
            for at, name, optional, convert in special:
                if optional and not message.HasField(name):
                    row[at] = None
                elif convert:
                    row[at] = convert(row[at], depth + 1)
            return row

        return names, as_row

    def _as_json(self, descriptor: Any) -> Convert:
        converters = {field.name: self._field(field) for field in descriptor.fields}

        def as_json(message: Any, depth: int) -> Any:
            name = _JSON[descriptor.full_name] or message.WhichOneof("kind")
            if name is None or name == "null_value":
                return None
            value, convert = getattr(message, name), converters[name]
            return convert(value, depth) if convert else value

        return as_json

    def _field(self, field: Any) -> Convert | None:
        """The converter of a field, or None if its value needs no conversion."""
        is_map = field.message_type is not None and field.message_type.GetOptions().map_entry
        item = self._item(field.message_type.fields_by_name["value"] if is_map else field)

        def as_many(items: Any, depth: int) -> Any:
            if depth == MAX_NESTING:
                raise too_deep()
            keys = sorted(items) if is_map else ()  # a map's own order differs between processes
            values = [items[key] for key in keys] if is_map else list(items)
            values = [item(value, depth + 1) for value in values] if item else values
            return dict(zip(map(str, keys), values, strict=True)) if is_map else values

        return as_many if field.is_repeated else item

    def _item(self, field: Any) -> Convert | None:
        if field.enum_type is not None:
            names = {value.number: value.name for value in reversed(field.enum_type.values)}
            return lambda number, depth: names.get(number, number)
        return None if field.message_type is None else self._message(field.message_type)


def _file(name: str, text: str) -> Any:
    try:
        file = descriptor_pb2.FileDescriptorProto.FromString(base64.b64decode(text, validate=True))
    except (ValueError, DecodeError):
        raise ValueError("the registry does not give Protobuf schemas as format=serialized") from None
    file.name = name
    return file


def _message_indices(payload: bytes) -> tuple[tuple[int, ...], int]:
    """Reads the prefix that says which message type of the file follows. Returns its indices and its end.

    The prefix is a count and then that many indices, all as zigzag varints.
    """
    numbers: list[int] = []
    at = 0
    while not numbers or len(numbers) <= numbers[0]:
        number, at = read_varint(payload, at)
        if number & 1 or len(numbers) > MAX_NESTING:
            raise ValueError("no message has such indices")
        numbers.append(number >> 1)
    return tuple(numbers[1:]) or (0,), at
