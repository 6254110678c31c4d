"""A dead letter reports a refused record. It is JSON, with the refused record's bytes in base64."""

import msgspec

from worker.records.record import RecordLike, timestamp_of
from worker.records.refusal import Reason, Refusal

VERSION = 1
# Even in base64, these sizes keep a dead letter well under Kafka's default limit of 1 MB.
KEPT_VALUE_BYTES = 512 * 1024
KEPT_KEY_BYTES = 16 * 1024


class DeadLetter(msgspec.Struct, frozen=True, kw_only=True):
    """See `schemas/dead-letter.v1.schema.json` for each field."""

    schema_version: int
    reason: Reason
    detail: str
    topic: str
    partition: int
    offset: int
    timestamp: int | None
    key: bytes | None
    value: bytes | None
    value_bytes: int
    truncated: bool


def make_dead_letter(record: RecordLike, refusal: Refusal, *, topic: str, partition: int) -> DeadLetter:
    key, value = record.key(), record.value()
    return DeadLetter(
        schema_version=VERSION,
        reason=refusal.reason,
        detail=str(refusal).encode(errors="backslashreplace").decode(),
        topic=topic,
        partition=partition,
        offset=record.offset(),
        timestamp=timestamp_of(record),
        key=key and key[:KEPT_KEY_BYTES],
        value=value and value[:KEPT_VALUE_BYTES],
        value_bytes=len(value or b""),
        truncated=len(key or b"") > KEPT_KEY_BYTES or len(value or b"") > KEPT_VALUE_BYTES,
    )


def encode_dead_letter(letter: DeadLetter) -> bytes:
    return msgspec.json.encode(letter)
