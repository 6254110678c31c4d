"""Finds a record's frame: the bytes that name its schema, before its payload or in a header."""

import uuid

from worker.records.record import Headers

SCHEMA_HEADER = "__value_schema_id"
# A first byte of 0 is followed by an id, and one of 1 by a GUID.
_SIZES = {b"\x00": 5, b"\x01": 17}


def frame_of(value: bytes | None) -> bytes | None:
    """The frame at the start of a value, or None if it has none."""
    size = _SIZES.get(value[:1]) if value else None
    return value[:size] if value and size and len(value) >= size else None


def frames_in(values: list[bytes | None]) -> list[bytes]:
    """The distinct frames of the values. This runs for every record, so the usual 5-byte ones go first."""
    starts = dict.fromkeys([value[:5] for value in values if value])
    if any(start[0] == 1 for start in starts):
        starts |= dict.fromkeys([value[:17] for value in values if value and value[0] == 1])
    return list(filter(None, map(frame_of, starts)))


def whole_value(value: bytes | None, headers: Headers | None) -> bytes | None:
    """The value, with the frame put before it if the serialiser wrote the frame in a header."""
    for name, content in reversed(headers or ()):
        if name == SCHEMA_HEADER and content and value is not None and frame_of(content):
            return content + value
    return value


def is_framed(value: bytes | None, headers: Headers | None = None) -> bool:
    """Whether the record has a frame, which suggests that a Schema Registry's serialiser wrote it."""
    return frame_of(whole_value(value, headers)) is not None


def schema_id(frame: bytes) -> int | str:
    """The schema's id, or its GUID as text."""
    return int.from_bytes(frame[1:]) if frame[0] == 0 else str(uuid.UUID(bytes=frame[1:]))
