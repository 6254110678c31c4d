"""The interface of a Kafka record, an in-memory implementation, and safe access to a record's headers."""

import gc
import operator
from collections.abc import Sequence
from typing import Any, Protocol

from cdm.times import NO_TIME

Headers = Sequence[tuple[str, bytes | None]]
CONTROL_HEADER = "cdm-control"
"""Marks a record of the samples topic that holds no sample: a reference, a reset or outcomes."""


class RecordLike(Protocol):
    """The methods of confluent-kafka's `Message` that readers use. `Any` matches its loose type stubs."""

    def value(self) -> bytes | None: ...
    def key(self) -> bytes | None: ...
    def headers(self) -> Any:
        """Never call this directly: `headers_of` guards against a crash in the client."""

    def offset(self) -> Any: ...
    def timestamp(self) -> tuple[int, int]: ...


class Record:
    """A record that did not come from a Kafka client."""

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
        """The timestamp's type and its milliseconds, as `Message.timestamp` gives them."""
        return self._timestamp


# `Message.headers` can return with an exception pending. A call through methodcaller always raises it,
# whereas the interpreter's specialised method calls do not check for one.
_read_headers = operator.methodcaller("headers")


def headers_of(record: RecordLike) -> Headers:
    """The record's headers, less those whose names are not UTF-8. The only safe way to a message's headers.

    For such a name confluent-kafka raises SystemError, and keeps a tuple with a NULL in it, which crashes the
    process that reads it. This function repairs the message, so any code can use it afterwards.
    """
    try:
        return _read_headers(record) or ()
    except (SystemError, UnicodeError):
        return _mend_headers(record)


def all_headers(records: Sequence[RecordLike]) -> list[Headers | None]:
    """The headers of each record, or None where it has none. Faster than calling `headers_of` on each."""
    found: list[Headers | None] = []
    while len(found) < len(records):
        try:
            found.extend(map(_read_headers, records[len(found) :]))
        except (SystemError, UnicodeError):  # `found` still has the headers of the earlier records
            found.append(_mend_headers(records[len(found)]))
    return found


def _mend_headers(message: Any) -> Headers:
    try:
        damaged = _read_headers(message) or ()
    except (SystemError, UnicodeError):  # this version of the client does not cache the damaged list
        damaged = ()
    # get_referents skips a NULL in a tuple, whereas indexing or unpacking would dereference it.
    sound = [header for header in damaged if len(gc.get_referents(header)) == 2]
    message.set_headers(sound)
    return sound


def is_control(headers: Sequence[tuple[str, object]] | None) -> bool:
    return any(name == CONTROL_HEADER for name, _ in headers or ())


def timestamp_of(record: RecordLike) -> int | None:
    milliseconds = record.timestamp()[1]
    return None if milliseconds == NO_TIME else milliseconds
