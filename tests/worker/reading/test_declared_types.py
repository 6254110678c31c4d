"""A schema's times and decimals are obeyed in every format, and a bad value spoils only its own field."""

import base64
import io
import json
import math
import struct
import uuid

import fastavro
import pytest

from cdm.values import feature_value
from tests.worker.serialisers import avro_record, compile_proto, protobuf_writer
from tests.worker.streams import numbered
from worker.reading import Passed, Reader
from worker.records.refusal import Refusal

NOON = 1_796_990_400_000  # 2026-12-11T12:00Z
MIDNIGHT, DAY = NOON - 43_200_000, NOON // 86_400_000
INFINITY = 9_223_372_036_825_200_000  # as Debezium writes PostgreSQL's
CONNECT, DEBEZIUM = "org.apache.kafka.connect.data.", "io.debezium.time."
MINUS_5001 = (-5001).to_bytes(2, signed=True)


def avro(registry, kind, value):
    """The value is written as its underlying type, whatever its logical type allows."""
    stored = json.loads(json.dumps(kind), object_hook=lambda n: {k: n[k] for k in n if k != "logicalType"})
    payload = io.BytesIO()
    fastavro.schemaless_writer(
        payload, avro_record("E", y="int", x="int", v=stored), {"y": 1, "x": 2, "v": value}
    )
    return registry.frame(avro_record("E", y="int", x="int", v=kind)) + payload.getvalue()


def as_json(value):
    return json.dumps(value, default=lambda data: base64.b64encode(data).decode()).encode()


def connect_avro(registry, name, value, parameters=None):
    kind = {int: {"type": "long"}, str: {"type": "string"}, bytes: {"type": "bytes"}}.get(type(value))
    kind = kind or avro_record("VariableScaleDecimal", scale="int", value="bytes")
    return avro(
        registry, ["null", kind | {"connect.name": name, "connect.parameters": parameters}], value
    ), ""


def connect_json_schema(registry, name, value, parameters=None):
    optional = {"oneOf": [{"type": "null"}, {"title": name, "connect.parameters": parameters}]}
    schema = {
        "type": "object",
        "properties": {"v": {"$ref": "#/definitions/V"}},
        "definitions": {"V": optional},
    }
    return registry.frame(schema, "JSON") + as_json({"y": 1, "x": 2, "v": value}), ""


def connect_envelope(registry, name, value, parameters=None):
    schema = {"type": "struct", "fields": [{"field": "v", "name": name, "parameters": parameters}]}
    return as_json({"schema": schema, "payload": {"y": 1, "x": 2, "v": value}}), "payload"


CONVERTERS = pytest.mark.parametrize("converter", [connect_avro, connect_json_schema, connect_envelope])


def read(settings, value, parent="", **fields):
    if parent:
        fields = {name: f"{parent}.{path}" for name, path in (fields | {"label_field": "y"}).items()}
        fields["features_field"] = parent
    return Reader(settings.model_copy(update=fields)).read(numbered([value])[0])


def features(settings, *record):
    """The features that have a value."""
    reading = read(settings, *record)
    row = dict(zip(reading.names, reading.rows[0].tolist(), strict=True))
    return {name: value for name, value in row.items() if not math.isnan(value) and name != "y"}


@CONVERTERS
@pytest.mark.parametrize(
    ("name", "value", "time"),
    [
        (CONNECT + "Date", DAY, MIDNIGHT),
        (CONNECT + "Timestamp", 5, 5),
        (DEBEZIUM + "Date", DAY, MIDNIGHT),
        (DEBEZIUM + "Timestamp", NOON, NOON),
        (DEBEZIUM + "MicroTimestamp", NOON * 10**3, NOON),
        (DEBEZIUM + "NanoTimestamp", NOON * 10**6, NOON),
        (DEBEZIUM + "ZonedTimestamp", "2026-12-11T13:00:00+01:00", NOON),
        (DEBEZIUM + "IsoDate", "2026-12-11Z", MIDNIGHT),
        (DEBEZIUM + "Date", 2**31 - 1, -1),
        (DEBEZIUM + "MicroTimestamp", INFINITY, -1),
        (DEBEZIUM + "NanoTimestamp", INFINITY, -1),
        (DEBEZIUM + "ZonedTimestamp", "-infinity", -1),
        (DEBEZIUM + "ZonedTimestamp", "0000-01-01T00:00:00Z", -1),
    ],
)
def test_a_connect_time_is_no_feature_and_can_be_the_event_time(registry, flat, converter, name, value, time):
    record = converter(registry, name, value)
    assert features(flat, *record) == {"x": 2}
    assert read(flat, *record, time_field="v").time == time


@CONVERTERS
@pytest.mark.parametrize(
    ("name", "value", "expected"),
    [
        (CONNECT + "Decimal", MINUS_5001, {"v": -50.01}),
        ("io.debezium.data.VariableScaleDecimal", {"scale": 3, "value": MINUS_5001}, {"v": -5.001}),
        (CONNECT + "Decimal", "no base64", {}),
        (DEBEZIUM + "MicroTime", 5, {}),
        (DEBEZIUM + "ZonedTime", "06:13:16Z", {}),
        (DEBEZIUM + "MicroDuration", 5, {"v": 5}),
        (DEBEZIUM + "Year", 2026, {"v": 2026}),
        (None, "__debezium_unavailable_value", {}),
    ],
)
def test_connects_other_types(registry, flat, converter, name, value, expected):
    assert features(flat, *converter(registry, name, value, {"scale": "2"})) == {"x": 2} | expected


def test_a_json_schemas_own_time_formats_and_numeric_decimals(registry, flat):
    decimal = {"title": CONNECT + "Decimal", "connect.parameters": {"scale": "2"}}
    schema = {
        "properties": {"v": {"format": "date-time"}, "all": {"items": decimal}, "self": {"$ref": "#/x"}}
    }
    record = registry.frame(schema, "JSON") + as_json({"y": 1, "v": "2026-12-11T12:00:00Z", "all": [1.5]})
    assert (features(flat, record), read(flat, record, time_field="v").time) == ({"all[0]": 1.5}, NOON)


def logical(kind, name, **more):
    return {"type": kind, "logicalType": name} | ({"name": "F"} if kind == "fixed" else {}) | more


@pytest.mark.parametrize(
    ("kind", "value", "expected"),
    [
        (logical("long", "timestamp-nanos"), NOON * 10**6, None),
        (logical("long", "local-timestamp-nanos"), NOON * 10**6, None),
        (logical("long", "timestamp-micros"), INFINITY, None),
        (logical("long", "timestamp-millis"), -62_167_219_200_000, None),
        (logical("int", "date"), 2**31 - 1, None),
        (logical("int", "time-millis"), 5, None),
        (logical("bytes", "big-decimal"), b"\x04" + MINUS_5001 + b"\x04", -50.01),
        (logical("bytes", "big-decimal"), b"\x7e", None),
        (logical("fixed", "decimal", size=2, precision=4, scale=2), MINUS_5001, -50.01),
        (logical("fixed", "uuid", size=16), uuid.UUID(int=5).bytes, feature_value(str(uuid.UUID(int=5)))),
        (logical("fixed", "duration", size=12), struct.pack("<III", 0, 1, 500), 86_400.5),
        (logical("string", "date"), "7", 7),
        (logical("int", "timestamp-millis"), 7, 7),
        (logical("long", "decimal", precision=2, scale=5), 7, 7),
        (logical("long", "made-up"), 7, 7),
    ],
    ids=str,
)
def test_avros_logical_types_follow_the_specification(registry, flat, kind, value, expected):
    assert features(flat, avro(registry, kind, value)) == {"x": 2} | ({"v": expected} if expected else {})


def test_an_ignored_avro_field_spoils_nothing(registry, flat):
    ignoring = flat.model_copy(update={"ignore": ("v",)})
    invalid = avro(registry, logical("bytes", "decimal", precision=2, scale=5), MINUS_5001)
    not_utf8 = avro(registry, "string", "ab").replace(b"ab", b"\xff\xfe")
    assert features(ignoring, invalid) == features(ignoring, not_utf8) == {"x": 2}


def test_an_avro_record_of_countless_nulls_is_refused_from_its_count(registry, flat):
    record = avro(registry, {"type": "array", "items": "null"}, []).removesuffix(b"\0") + b"\xa0\xe8\x3b\0"
    with pytest.raises(Refusal, match=r"decodes to more than 4\d{3} values"):
        read(flat, record)


def test_protobufs_built_in_imports_and_times_out_of_range(registry, flat):
    files = ["decimal", "interval", "phone_number", "date", "datetime", "timeofday"]
    text = "".join(f'import "google/type/{name}.proto";' for name in files)
    text += """import "google/protobuf/timestamp.proto";
    message E {
      int32 y = 1; google.type.Decimal price = 2;
      google.type.Interval stay = 3; google.type.PhoneNumber phone = 4;
      google.type.Date day = 5; google.protobuf.Timestamp never = 6; google.type.DateTime at = 7;
      google.type.TimeOfDay clock = 8; VariableScaleDecimal rate = 9;
      message VariableScaleDecimal { int32 scale = 1; bytes value = 2; }
    }"""
    kind = compile_proto("E", event=text)
    event = kind(
        y=1, price={"value": "-50.01"}, stay={"start_time": {"seconds": 5}}, phone={"e164_number": "+1"}
    )
    event.MergeFrom(kind(day={"month": 13}, never={"seconds": 2**62}, clock={"hours": 5}))
    event.MergeFrom(
        kind(at={"year": 2026, "month": 12, "day": 11, "hours": 13, "utc_offset": {"seconds": 3600}})
    )
    event.MergeFrom(kind(rate={"scale": 3, "value": MINUS_5001}))
    record = protobuf_writer(registry.client(), kind)(event)
    assert features(flat, record) == {"price": -50.01, "phone.e164_number": 1, "rate": -5.001}
    assert read(flat, record, time_field="at").time == NOON


@pytest.mark.parametrize("parent", ["", "payload"])
def test_flattened_deletions_and_tombstones_are_skipped(flat, parent):
    def record(deleted):
        row = {"y": 1, "x": 2, "__deleted": deleted}
        return as_json({"schema": {"type": "struct"}, parent: row} if parent else row)

    assert [read(flat, value, parent) for value in (record("true"), None)] == [Passed.SKIPPED] * 2
    assert features(flat, record("false"), parent)["x"] == 2


def test_each_tensor_of_a_request_is_a_named_feature(flat):
    inputs = [
        {"name": "age", "shape": [2, 1], "data": [31, 40]},
        {"name": "at", "shape": [2], "data": ["2026-01-01"] * 2, "parameters": {"content_type": "datetime"}},
        {"name": "geo", "shape": [2, 2], "data": [[1, 2], [3, 4]]},
    ]
    reading = read(flat, as_json({"y": 1, "inputs": inputs}), features_field="inputs")
    assert (reading.names, reading.rows.tolist()) == (("age", "geo[0]", "geo[1]"), [[31, 1, 2], [40, 3, 4]])
    inputs[0]["shape"] = [1, 2]
    with pytest.raises(Refusal, match="differ in their first dimension"):
        read(flat, as_json({"y": 1, "inputs": inputs}), features_field="inputs")
