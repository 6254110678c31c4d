"""A record as the processor takes it: a Kafka client's message, or a stand-in for one."""

import gc
import operator
from collections.abc import Sequence
from typing import Any, Protocol

from cdm.times import NO_TIME

Headers = Sequence[tuple[str, bytes | None]]


class RecordLike(Protocol):
    """confluent-kafka's `Message` is one. Its stubs allow None for more than a consumed record does."""

    def value(self) -> bytes | None: ...
    def key(self) -> bytes | None: ...
    def headers(self) -> Any:
        """Call it through `headers_of` alone."""

    def offset(self) -> Any: ...
    def timestamp(self) -> tuple[int, int]: ...


class Record:
    def __init__(
        self,
        value: bytes | None,
        key: bytes | None = None,
        headers: Headers | None = None,
        offset: int = 0,
        timestamp: int | None = None,
    ) -> None:
        self._value, self._key, self._headers, self._offset = value, key, headers, offset
        self._timestamp = (0, NO_TIME) if timestamp is None else (1, timestamp)

    def value(self) -> bytes | None:
        return self._value

    def key(self) -> bytes | None:
        return self._key

    def headers(self) -> Headers | None:
        return self._headers

    def offset(self) -> int:
        return self._offset

    def timestamp(self) -> tuple[int, int]:
        """Its kind and its milliseconds."""
        return self._timestamp


# Called from C, so that a pending error is always raised. The interpreter's specialised calls do not look.
_read_headers = operator.methodcaller("headers")


def headers_of(record: RecordLike) -> Headers:
    """The record's headers, less those whose names are not UTF-8. The only safe way to a message's headers.

    For such a name confluent-kafka raises SystemError, and keeps a tuple with a NULL in it, which crashes the
    process that reads it. The message is mended here, so that it can be handed to any code afterwards.
    """
    try:
        return _read_headers(record) or ()
    except (SystemError, UnicodeError):
        return _mend_headers(record)


def all_headers(records: Sequence[RecordLike]) -> list[Headers | None]:
    """`headers_of` each record, or None for none, at a fraction of the cost."""
    found: list[Headers | None] = []
    while len(found) < len(records):
        try:
            found.extend(map(_read_headers, records[len(found) :]))
        except (SystemError, UnicodeError):  # `found` has kept those before it
            found.append(_mend_headers(records[len(found)]))
    return found


def _mend_headers(message: Any) -> Headers:
    try:
        damaged = _read_headers(message) or ()
    except (SystemError, UnicodeError):  # a client that keeps nothing
        damaged = ()
    # The collector's walk passes over a NULL, where indexing or unpacking would follow it.
    sound = [header for header in damaged if len(gc.get_referents(header)) == 2]
    message.set_headers(sound)
    return sound


def timestamp_of(record: RecordLike) -> int | None:
    milliseconds = record.timestamp()[1]
    return None if milliseconds == NO_TIME else milliseconds
