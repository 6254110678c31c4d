"""Protobuf's well-known types: the files that define them, and how each becomes a single value."""

import importlib
import operator
import re
from datetime import datetime, time, timedelta
from typing import Any

from worker.reading.formats.declared_types import MICROS, Converter, decimal_of, from_count, from_text

_BUILT_IN_FILE = re.compile(r"((?:google/protobuf|google/type|confluent)(?:/\w+)+)\.proto", re.ASCII)
_WRAPPERS = ("Double", "Float", "Int64", "UInt64", "Int32", "UInt32", "Bool", "String", "Bytes")


def add_built_in_imports(pool: Any, imports: list[str]) -> None:
    """Adds the files that serialisers import without registering them, from the installed Python packages."""
    for name in imports:
        if built_in := _BUILT_IN_FILE.fullmatch(name):
            package = "confluent_kafka.schema_registry." if name.startswith("confluent/") else ""
            file = importlib.import_module(f"{package}{built_in[1].replace('/', '.')}_pb2").DESCRIPTOR
            add_built_in_imports(pool, [dependency.name for dependency in file.dependencies])
            pool.AddSerializedFile(file.serialized_pb)


def single_value_converter(descriptor: Any) -> Converter | None:
    """The converter for a message type that stands for one number, text or time. None for any other."""
    # Confluent's converter for Kafka Connect declares Debezium's type anew inside each table's schema.
    if descriptor.name == "VariableScaleDecimal" and set(descriptor.fields_by_name) == {"scale", "value"}:
        return _decimal
    return _SINGLE_VALUES.get(descriptor.full_name)


def _decimal(number: Any) -> float | None:
    return decimal_of(number.value, number.scale)


def _or_missing(convert: Converter) -> Converter:
    """Makes a time that is out of range a missing value, so that it does not fail its record."""

    def converted(message: Any) -> Any:
        try:
            return convert(message)
        except (ValueError, OverflowError):
            return None

    return converted


def _date_time(moment: Any) -> datetime | None:
    """A `google.type.DateTime`, which has an offset from UTC, a named time zone, or neither."""
    local = datetime(moment.year, moment.month, moment.day, moment.hours, moment.minutes, moment.seconds)
    local += timedelta(microseconds=moment.nanos // 1000, seconds=-moment.utc_offset.seconds)
    return from_text(f"{local.isoformat()}[{zone}]" if (zone := moment.time_zone.id) else local.isoformat())


_SINGLE_VALUES: dict[str, Converter] = {
    **{f"google.protobuf.{kind}Value": operator.attrgetter("value") for kind in _WRAPPERS},
    "google.protobuf.Timestamp": lambda stamp: from_count(
        MICROS, stamp.seconds * MICROS + stamp.nanos // 1000
    ),
    "google.protobuf.Duration": lambda span: span.seconds + span.nanos / 1e9,
    "google.type.Date": _or_missing(lambda day: datetime(day.year, day.month or 1, day.day or 1)),
    "google.type.DateTime": _or_missing(_date_time),
    "google.type.TimeOfDay": _or_missing(lambda clock: time(clock.hours, clock.minutes, clock.seconds)),
    "google.type.Decimal": operator.attrgetter("value"),  # text that spells the number
    "confluent.type.Decimal": _decimal,
}
