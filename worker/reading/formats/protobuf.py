"""Protobuf, by the descriptors that the registry keeps: no generated class is needed."""

import base64
import operator
from collections.abc import Callable, Sequence
from datetime import UTC, date
from typing import Any, NamedTuple

from confluent_kafka.schema_registry.common.protobuf import _init_pool
from google.protobuf import descriptor_pb2, descriptor_pool, message_factory
from google.protobuf.message import DecodeError

from worker.reading.formats.parsing import too_deep, too_many_values
from worker.reading.formats.schema import SchemaSource
from worker.reading.mapping.changes import decimal_of
from worker.records.limits import MAX_DECODED_VALUES, MAX_NESTING
from worker.records.refusal import Refusal

Convert = Callable[[Any, int], Any]
"""Takes a value and its depth."""

_WRAPPERS = ("Double", "Float", "Int64", "UInt64", "Int32", "UInt32", "Bool", "String", "Bytes")
_AS_ONE_VALUE: dict[str, Callable[[Any], Any]] = {
    **{f"google.protobuf.{kind}Value": operator.attrgetter("value") for kind in _WRAPPERS},
    "google.protobuf.Timestamp": lambda stamp: stamp.ToDatetime(UTC),
    "google.protobuf.Duration": lambda span: span.seconds + span.nanos / 1e9,
    "google.type.Date": lambda day: date(day.year or 1, day.month or 1, day.day or 1),
    "confluent.type.Decimal": lambda number: decimal_of(number.value, number.scale),
}
# These spell JSON, and stand for the one field that they have set.
_JSON = {
    "google.protobuf.Struct": "fields",
    "google.protobuf.ListValue": "values",
    "google.protobuf.Value": None,
}
_VARINT, _SIZED, _GROUP, _GROUP_END = 0, 2, 3, 4
_FIXED_BYTES = {1: 8, 5: 4}


class _Type(NamedTuple):
    descriptor: Any
    parse: Callable[[bytes], Any]
    names: tuple[str, ...]
    as_row: Convert
    harmless_bytes: int
    """A message that is no longer cannot decode to too much."""


class Protobuf:
    def __init__(self, source: SchemaSource) -> None:
        pool = descriptor_pool.DescriptorPool()
        _init_pool(pool)  # the files that serialisers import without registering them
        for reference in source.references:
            pool.Add(_file(reference.name, reference.text))
        self._file = _file("cdm/record.proto", source.text)
        pool.Add(self._file)
        self._pool = pool
        self._types: dict[tuple[int, ...], _Type] = {}
        self._converters: dict[str, Convert] = {}

    def fields(self, payload: bytes) -> dict[Any, Any]:
        return dict(zip(*self.row(payload), strict=True))

    def row(self, payload: bytes) -> tuple[tuple[str, ...], Sequence[Any]]:
        """The names and the values of `fields`, which cost far less than a map of them."""
        try:
            indices, start = ((0,), 1) if payload[0] == 0 else _message_indices(payload)
            descriptor, parse, names, as_row, harmless_bytes = self._types.get(indices) or self._type(indices)
            if len(payload) > harmless_bytes:
                _check_size(payload[start:], descriptor)
            return names, as_row(parse(payload[start:]), 0)
        except Refusal:
            raise
        except (DecodeError, LookupError, ValueError, OverflowError):
            raise Refusal("undecodable", "the record is not Protobuf of the schema that it names") from None

    def _type(self, indices: tuple[int, ...]) -> _Type:
        names, choices = [self._file.package], self._file.message_type
        for index in indices:
            names.append(choices[index].name)
            choices = choices[index].nested_type
        descriptor = self._pool.FindMessageTypeByName(".".join(filter(None, names)))
        parse = message_factory.GetMessageClass(descriptor).FromString
        harmless_bytes = 2 * MAX_DECODED_VALUES // max(_widest(descriptor), 1)
        self._types[indices] = _Type(descriptor, parse, *self._as_row(descriptor), harmless_bytes)
        return self._types[indices]

    def _message(self, descriptor: Any) -> Convert:
        name = descriptor.full_name
        if one_value := _AS_ONE_VALUE.get(name):
            return lambda message, depth: one_value(message)
        if name not in self._converters:
            # Stands in while it is made, for a message that holds its own type.
            self._converters[name] = lambda *arguments: self._converters[name](*arguments)
            self._converters[name] = self._as_json(descriptor) if name in _JSON else self._as_map(descriptor)
        return self._converters[name]

    def _as_map(self, descriptor: Any) -> Convert:
        names, as_row = self._as_row(descriptor)
        return lambda message, depth: dict(zip(names, as_row(message, depth), strict=True))

    def _as_row(self, descriptor: Any) -> tuple[tuple[str, ...], Convert]:
        """A field that is not set is null where Protobuf can tell so, and else its type's zero."""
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
        """None for a value that is taken as it is."""
        is_map = field.message_type is not None and field.message_type.GetOptions().map_entry
        item = self._item(field.message_type.fields_by_name["value"] if is_map else field)

        def as_many(items: Any, depth: int) -> Any:
            if depth == MAX_NESTING:
                raise too_deep()
            keys = sorted(items) if is_map else ()  # their own order differs from one process to the next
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
    """Which message of the file it is, and where it starts: a count and indices, as zigzag varints."""
    numbers: list[int] = []
    at = 0
    while not numbers or len(numbers) <= numbers[0]:
        number, at = _varint(payload, at)
        if number & 1 or len(numbers) > MAX_NESTING:
            raise ValueError("no message has such indices")
        numbers.append(number >> 1)
    return tuple(numbers[1:]) or (0,), at


def _widest(descriptor: Any) -> int:
    """The most fields of any message that this one can hold."""
    found, unseen = {}, [descriptor]
    while unseen:
        if (message := unseen.pop()) is not None and message.full_name not in found:
            found[message.full_name] = _room(message)
            unseen += [field.message_type for field in message.fields]
    return max(found.values())


def _check_size(data: bytes, descriptor: Any) -> None:
    """An empty message takes two bytes, and the parser makes room for all its fields: count them first."""
    values, at = 0, 0
    inside = [(descriptor, len(data))]
    while at < len(data):
        while at >= inside[-1][1]:
            inside.pop()
        tag, at = _varint(data, at)
        kind, (message, end) = tag & 7, inside[-1]
        field = message.fields_by_number.get(tag >> 3) if message else None
        inner = field and field.message_type
        number, at = _varint(data, at) if kind in (_VARINT, _SIZED) else (0, at + _FIXED_BYTES.get(kind, 0))
        if kind == _GROUP or (kind == _SIZED and inner):
            inside.append((inner, end if kind == _GROUP else at + number))
            values += _room(inner) if inner else 0
        elif kind == _SIZED:
            at += number
        elif kind == _GROUP_END:
            inside.pop()
        if values > MAX_DECODED_VALUES:
            raise too_many_values()


def _room(descriptor: Any) -> int:
    """A map's entry has a value even if its bytes have none."""
    value = descriptor.GetOptions().map_entry and descriptor.fields_by_name["value"].message_type
    return len(descriptor.fields) + (len(value.fields) if value else 0)


def _varint(data: bytes, start: int) -> tuple[int, int]:
    number = 0
    for place, byte in enumerate(data[start : start + 10]):
        number |= (byte & 0x7F) << 7 * place
        if byte < 0x80:
            return number, start + place + 1
    raise ValueError("a number does not end")
