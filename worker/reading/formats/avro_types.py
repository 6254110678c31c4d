"""Converts Avro's logical types, and the Kafka Connect types that an Avro schema names in `connect.name`.

fastavro's own converters fail a whole record for one value that is out of range, and lack some types. So
each logical type is renamed to one of ours before fastavro sees the schema.
"""

import functools
import io
import math
import struct
import uuid
from typing import Any

import fastavro

from worker.reading.formats.declared_types import (
    MICROS,
    MILLIS,
    NANOS,
    Converter,
    connect_converter,
    decimal_of,
    from_count,
    from_days,
    time_of_day,
)

_OWN_TYPE, _CONVERTER = "cdm", "cdm.converter"
_SECONDS_A_MONTH = 86_400 * 365.25 / 12
# A `big-decimal` is the Avro encoding of this record.
_BIG_DECIMAL = fastavro.parse_schema(
    {
        "type": "record",
        "name": "BigDecimal",
        "fields": [{"name": "unscaled", "type": "bytes"}, {"name": "scale", "type": "int"}],
    }
)


def with_own_logical_type(node: dict[str, Any]) -> dict[str, Any]:
    """Gives a schema its converter, if it has one. An unknown or invalid logical type is ignored."""
    convert = connect_converter(node.get("connect.name"), node.get("connect.parameters"))
    convert = convert or _logical_converter(node)
    node.pop("logicalType", None)
    return node | {"logicalType": _OWN_TYPE, _CONVERTER: convert} if convert else node


def is_decimal(schema: Any) -> bool:
    return type(schema) is dict and getattr(schema.get(_CONVERTER), "func", None) is decimal_of


def _logical_converter(node: dict[str, Any]) -> Converter | None:
    kind, logical = node.get("type"), node.get("logicalType")
    if logical == "decimal":
        return functools.partial(decimal_of, scale=node.get("scale", 0)) if _is_valid_decimal(node) else None
    stored_as = f"fixed{node.get('size')}" if kind == "fixed" else str(kind)
    return _LOGICAL_TYPES.get((stored_as, str(logical).removeprefix("local-"))) if logical else None


def _is_valid_decimal(node: dict[str, Any]) -> bool:
    precision, scale, size = node.get("precision"), node.get("scale", 0), node.get("size")
    if type(precision) is not int or type(scale) is not int or not 0 <= scale <= precision or not precision:
        return False
    if node.get("type") == "fixed":
        return type(size) is int and precision <= math.log10(2) * (8 * size - 1)
    return node.get("type") == "bytes"


def _big_decimal(data: bytes) -> float | None:
    try:
        parts: Any = fastavro.schemaless_reader(io.BytesIO(data), _BIG_DECIMAL, None)
    except Exception:  # fastavro has no error class of its own for bad bytes
        return None
    return decimal_of(parts["unscaled"], parts["scale"])


def _duration_seconds(data: bytes) -> float:
    months, days, milliseconds = struct.unpack("<III", data)
    return float(months * _SECONDS_A_MONTH + days * 86_400 + milliseconds / 1000)


_LOGICAL_TYPES: dict[tuple[str, str], Converter] = {
    ("int", "date"): from_days,
    ("int", "time-millis"): functools.partial(time_of_day, MILLIS),
    ("long", "time-micros"): functools.partial(time_of_day, MICROS),
    ("long", "timestamp-millis"): functools.partial(from_count, MILLIS),
    ("long", "timestamp-micros"): functools.partial(from_count, MICROS),
    ("long", "timestamp-nanos"): functools.partial(from_count, NANOS),
    ("bytes", "big-decimal"): _big_decimal,
    ("fixed16", "uuid"): lambda data: str(uuid.UUID(bytes=data)),
    ("fixed12", "duration"): _duration_seconds,
}


def _convert(value: Any, schema: Any, *_: object) -> Any:
    return schema[_CONVERTER](value)


for _kind in ("int", "long", "string", "bytes", "fixed", "record"):
    fastavro.read.LOGICAL_READERS[f"{_kind}-{_OWN_TYPE}"] = _convert
