"""Recognises Debezium's change events, and Kafka Connect's JSON envelope of a `schema` and a `payload`."""

from typing import Any

from cdm.patterns import dotted
from worker.reading.formats.declared_types import MILLIS, apply_connect_schema, from_count, from_text

_OPERATIONS_WITHOUT_A_ROW = ("d", "t", "m")  # a deletion, a truncation, a message
# Debezium's ExtractNewRecordState replaces an event by its row, and marks a deleted row with this field.
_DELETED = "__deleted"
_MONGODB_VALUES = ("$numberInt", "$numberLong", "$numberDouble", "$numberDecimal", "$oid")


def may_be_deletion(fields: dict[Any, Any]) -> bool:
    """Whether a record with these keys can report a deletion, depending on its values."""
    event = _payload(fields)
    return _DELETED in event or _is_event(event)


def is_deletion(fields: dict[Any, Any]) -> bool:
    """Whether the record reports a deletion, or another change that leaves no row to monitor."""
    event = _payload(fields)
    if _DELETED in event:
        return event[_DELETED] is True or event[_DELETED] == "true"
    return _is_event(event) and event["op"] in _OPERATIONS_WITHOUT_A_ROW and event.get("after") is None


def holds_table_rows(features_field: str) -> bool:
    """Whether this features field is where Debezium puts a row. Deletions and tombstones are then normal."""
    return features_field in (".", "payload") or dotted(features_field).rpartition(".")[2] == "after"


def has_schema(fields: dict[Any, Any]) -> bool:
    return "payload" in fields and type(fields.get("schema")) is dict


def with_declared_types(fields: dict[Any, Any]) -> dict[Any, Any]:
    """Converts the times and decimals of an envelope's payload, which JSON holds as counts and as base64."""
    return fields | {"payload": apply_connect_schema(fields["payload"], fields["schema"])}


def without_mongodb_types(value: Any) -> Any:
    """Unwraps the numbers, ids and times of MongoDB's extended JSON.

    >>> without_mongodb_types({"n": {"$numberLong": "7"}, "at": [{"$date": 0}]})
    {'n': '7', 'at': [datetime.datetime(1970, 1, 1, 0, 0, tzinfo=datetime.timezone.utc)]}
    """
    if type(value) is list:
        return list(map(without_mongodb_types, value))
    if type(value) is not dict:
        return value
    plain = {key: without_mongodb_types(inner) for key, inner in value.items()}
    if len(plain) != 1:
        return plain
    [(key, inner)] = plain.items()
    if key != "$date":
        return inner if key in _MONGODB_VALUES else plain
    is_count = type(inner) is str and len(inner) < 20 and inner.removeprefix("-").isdecimal()
    return from_count(MILLIS, int(inner) if is_count else inner) or from_text(inner)


def _payload(fields: dict[Any, Any]) -> dict[Any, Any]:
    return payload if type(payload := fields.get("payload")) is dict else fields


def _is_event(fields: dict[Any, Any]) -> bool:
    return "op" in fields and ("before" in fields or "source" in fields)
