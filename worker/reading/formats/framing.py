"""Where a record names its schema: before its payload, or in a header."""

import uuid

from worker.records.record import Headers

SCHEMA_HEADER = "__value_schema_id"
# A first byte of 0 is followed by an id, and one of 1 by a GUID.
_SIZES = {b"\x00": 5, b"\x01": 17}


def frame_of(value: bytes | None) -> bytes | None:
    """The bytes at the start that name a schema, if there are such."""
    size = _SIZES.get(value[:1]) if value else None
    return value[:size] if value and size and len(value) >= size else None


def frames_in(values: list[bytes | None]) -> list[bytes]:
    """Each frame once. It is asked of every record, so the short ones are found with the least work."""
    starts = dict.fromkeys([value[:5] for value in values if value])
    if any(start[0] == 1 for start in starts):
        starts |= dict.fromkeys([value[:17] for value in values if value and value[0] == 1])
    return list(filter(None, map(frame_of, starts)))


def whole_value(value: bytes | None, headers: Headers | None) -> bytes | None:
    """The value as it would be if its serialiser had not put the frame in a header."""
    for name, content in reversed(headers or ()):
        if name == SCHEMA_HEADER and content and value is not None and frame_of(content):
            return content + value
    return value


def is_framed(value: bytes | None, headers: Headers | None = None) -> bool:
    """Whether the record looks like the work of a Schema Registry's serialiser."""
    return frame_of(whole_value(value, headers)) is not None


def schema_id(frame: bytes) -> int | str:
    """The id, or the GUID as text."""
    return int.from_bytes(frame[1:]) if frame[0] == 0 else str(uuid.UUID(bytes=frame[1:]))
