"""Debezium's change events, and the Kafka Connect envelope of a `schema` and a `payload` around them."""

import base64
import binascii
from decimal import Decimal
from typing import Any

from worker.records.refusal import Refusal

_DECIMAL, _VARIABLE_DECIMAL = "org.apache.kafka.connect.data.Decimal", "io.debezium.data.VariableScaleDecimal"
_WITHOUT_A_ROW = ("d", "t", "m")  # a deletion, a truncation, a message
# Enough for any float. Converting a longer number takes time that grows with the square of its length.
MAX_DECIMAL_BYTES = 512


def is_event(fields: dict[Any, Any]) -> bool:
    return "op" in fields and ("before" in fields or "source" in fields)


def is_deletion(fields: dict[Any, Any]) -> bool:
    event = payload if type(payload := fields.get("payload")) is dict else fields
    return is_event(event) and event["op"] in _WITHOUT_A_ROW and event.get("after") is None


def has_schema(fields: dict[Any, Any]) -> bool:
    return "payload" in fields and type(fields.get("schema")) is dict


def with_decimals(fields: dict[Any, Any]) -> dict[Any, Any]:
    """The payload's decimals as numbers. JSON has them in base64, where each would be a category."""
    return fields | {"payload": _converted(fields["payload"], fields["schema"])}


def _converted(value: Any, schema: Any) -> Any:
    if type(schema) is not dict:
        return value
    name, members = schema.get("name"), schema.get("fields")
    if name == _DECIMAL and type(value) is str and type(parameters := schema.get("parameters")) is dict:
        return decimal_of(value, parameters.get("scale"))
    if name == _VARIABLE_DECIMAL and type(value) is dict:
        return decimal_of(value.get("value"), value.get("scale"))
    if type(value) is list:
        return [_converted(item, schema.get("items")) for item in value]
    if type(value) is dict and type(members) is list:
        known = {m["field"]: m for m in members if type(m) is dict and type(m.get("field")) is str}
        return {key: _converted(inner, known.get(key)) for key, inner in value.items()}
    if type(value) is dict and "values" in schema:
        return {key: _converted(inner, schema["values"]) for key, inner in value.items()}
    return value


def decimal_of(unscaled: Any, scale: Any) -> float:
    """From a big-endian integer, as bytes or in base64."""
    try:
        data = unscaled if type(unscaled) is bytes else base64.b64decode(unscaled, validate=True)
        if len(data) <= MAX_DECIMAL_BYTES:
            return float(Decimal(f"{int.from_bytes(data, signed=True)}e{-int(scale)}"))
    except (binascii.Error, ValueError, TypeError, ArithmeticError):
        pass
    raise Refusal("undecodable", "a decimal is not as the record's schema describes it")
