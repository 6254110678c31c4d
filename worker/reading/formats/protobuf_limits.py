"""Checks a Protobuf record against the limit on decoded values before it is parsed.

An empty message takes two bytes, but the parser allocates all its fields. So a small record can take
much memory.
"""

from typing import Any

from worker.reading.formats.parsing import too_many_values
from worker.records.limits import MAX_DECODED_VALUES

_VARINT, _SIZED, _GROUP, _GROUP_END = 0, 2, 3, 4
_FIXED_BYTES = {1: 8, 5: 4}


def harmless_bytes(descriptor: Any) -> int:
    """The size up to which a message of this type cannot pass the limit, even if it is all empty messages."""
    found, unseen = {}, [descriptor]
    while unseen:
        if (message := unseen.pop()) is not None and message.full_name not in found:
            found[message.full_name] = _field_count(message)
            unseen += [field.message_type for field in message.fields]
    return 2 * MAX_DECODED_VALUES // max(1, *found.values())


def check_decoded_size(data: bytes, descriptor: Any) -> None:
    """Counts the fields of every message in `data`, and raises Refusal if they are too many."""
    values, at = 0, 0
    inside = [(descriptor, len(data))]
    while at < len(data):
        while at >= inside[-1][1]:
            inside.pop()
        tag, at = read_varint(data, at)
        kind, (message, end) = tag & 7, inside[-1]
        field = message.fields_by_number.get(tag >> 3) if message else None
        inner = field and field.message_type
        number, at = (
            read_varint(data, at) if kind in (_VARINT, _SIZED) else (0, at + _FIXED_BYTES.get(kind, 0))
        )
        if kind == _GROUP or (kind == _SIZED and inner):
            inside.append((inner, end if kind == _GROUP else at + number))
            values += _field_count(inner) if inner else 0
        elif kind == _SIZED:
            at += number
        elif kind == _GROUP_END:
            inside.pop()
        if values > MAX_DECODED_VALUES:
            raise too_many_values(MAX_DECODED_VALUES)


def _field_count(descriptor: Any) -> int:
    """The fields of a message. A map's entry also counts those of its value, even if the bytes omit it."""
    value = descriptor.GetOptions().map_entry and descriptor.fields_by_name["value"].message_type
    return len(descriptor.fields) + (len(value.fields) if value else 0)


def read_varint(data: bytes, start: int) -> tuple[int, int]:
    number = 0
    for place, byte in enumerate(data[start : start + 10]):
        number |= (byte & 0x7F) << 7 * place
        if byte < 0x80:
            return number, start + place + 1
    raise ValueError("a number does not end")
