"""Converts the values that a schema declares to be times or decimals.

Every converter returns None for a value that it cannot read, such as PostgreSQL's `infinity`. So that
value is missing, and the rest of its record is still read.
"""

import base64
import contextlib
import functools
from collections.abc import Callable
from datetime import datetime, time, timedelta
from decimal import Decimal
from typing import Any

from cdm.times import EPOCH, written_time

Converter = Callable[[Any], Any]

# Enough for any float. Converting a longer number takes time that grows with the square of its length.
MAX_DECIMAL_BYTES = 512
MILLIS, MICROS, NANOS = 10**3, 10**6, 10**9
# Debezium writes `infinity` as a count close to 2**63, which in nanoseconds would pass for the year 2262.
_INFINITE_COUNT = 9_223_372_036 * 10**9
_CONNECT_DECIMAL = "org.apache.kafka.connect.data.Decimal"


def from_count(per_second: int, count: Any) -> datetime | None:
    """A time from a count since 1970."""
    if type(count) is int and abs(count) < _INFINITE_COUNT:
        try:
            return EPOCH + timedelta(microseconds=count * MICROS // per_second)
        except OverflowError:
            pass
    return None


def from_days(days: Any) -> datetime | None:
    return from_count(1, days * 86_400) if type(days) is int else None


def from_text(text: Any) -> datetime | None:
    if type(text) is not str:
        return None
    # Debezium puts a zone after a bare date, as in 2026-01-31Z.
    return from_count(MILLIS, written_time(text.removesuffix("Z") if len(text) == 11 else text))


def time_of_day(per_second: int, value: Any) -> time | None:
    """A time of day from a count since midnight, or from ISO 8601 text."""
    if type(value) is str:
        with contextlib.suppress(ValueError):
            return time.fromisoformat(value)
    moment = from_count(per_second, value)
    return moment.time() if moment else None


def decimal_of(unscaled: Any, scale: Any) -> float | None:
    """A decimal from its unscaled value, which is a big-endian integer as bytes or in base64."""
    if type(unscaled) in (int, float):  # Kafka Connect's `decimal.format=NUMERIC` has applied the scale
        return unscaled  # type: ignore[no-any-return]
    with contextlib.suppress(ValueError, TypeError, ArithmeticError):
        data = unscaled if type(unscaled) is bytes else base64.b64decode(unscaled, validate=True)
        if len(data) <= MAX_DECIMAL_BYTES:
            return float(Decimal(f"{int.from_bytes(data, signed=True)}e{-int(scale)}"))
    return None


def _variable_scale_decimal(value: Any) -> float | None:
    return decimal_of(value.get("value"), value.get("scale")) if type(value) is dict else None


# Debezium's Year, Interval and durations are not here: they are quantities, and so remain features.
_CONNECT_TYPES: dict[str, Converter] = {
    "org.apache.kafka.connect.data.Date": from_days,
    "org.apache.kafka.connect.data.Time": functools.partial(time_of_day, MILLIS),
    "org.apache.kafka.connect.data.Timestamp": functools.partial(from_count, MILLIS),
    "io.debezium.data.VariableScaleDecimal": _variable_scale_decimal,
    "io.debezium.time.Date": from_days,
    "io.debezium.time.Timestamp": functools.partial(from_count, MILLIS),
    "io.debezium.time.MicroTimestamp": functools.partial(from_count, MICROS),
    "io.debezium.time.NanoTimestamp": functools.partial(from_count, NANOS),
    "io.debezium.time.ZonedTimestamp": from_text,
    "io.debezium.time.IsoTimestamp": from_text,
    "io.debezium.time.IsoDate": from_text,
    "io.debezium.time.Time": functools.partial(time_of_day, MILLIS),
    "io.debezium.time.MicroTime": functools.partial(time_of_day, MICROS),
    "io.debezium.time.NanoTime": functools.partial(time_of_day, NANOS),
    "io.debezium.time.ZonedTime": functools.partial(time_of_day, MILLIS),
    "io.debezium.time.IsoTime": functools.partial(time_of_day, MILLIS),
}


def connect_converter(name: object, parameters: object) -> Converter | None:
    """The converter for the name of a Kafka Connect schema, or None if its values need none."""
    if name == _CONNECT_DECIMAL and type(parameters) is dict:
        return functools.partial(decimal_of, scale=parameters.get("scale"))
    return _CONNECT_TYPES.get(name) if type(name) is str else None


def apply_connect_schema(value: Any, schema: Any) -> Any:
    """Converts the times and decimals in a JSON value, by a schema in the form of Connect's JsonConverter."""
    if type(schema) is not dict or value is None:
        return value
    if convert := connect_converter(schema.get("name"), schema.get("parameters")):
        return convert(value)
    if type(value) is list:
        return [apply_connect_schema(item, schema.get("items")) for item in value]
    if type(value) is not dict:
        return value
    members = fields if type(fields := schema.get("fields")) is list else ()
    known = {one["field"]: one for one in members if type(one) is dict and type(one.get("field")) is str}
    return {
        key: apply_connect_schema(item, known.get(key, schema.get("values"))) for key, item in value.items()
    }
