"""What the registry's formats decode to, and that no bytes can do more harm than a dead letter."""

import json
import random
import uuid
from datetime import UTC, date, datetime
from decimal import Decimal
from unittest import mock

import numpy as np
import pytest
from confluent_kafka.schema_registry import SchemaReference

from cdm.values import feature_value
from tests.worker.serialisers import avro_record, avro_writer, compile_proto, json_writer, protobuf_writer
from tests.worker.streams import numbered, plainly, run
from tests.worker.test_fuzzing import ROUNDS, damage
from worker.reading import Reader
from worker.state import snapshot

NOON = datetime(2026, 12, 11, 12, tzinfo=UTC)
NOON_MS = 1_796_990_400_000
GEO = avro_record("shared.Geo", lat="double", lon="float")
EVENT = avro_record(
    "Event",
    y={"type": "enum", "name": "Y", "symbols": ["ok", "bad"]},
    at={"type": "long", "logicalType": "timestamp-micros"},
    day={"type": "int", "logicalType": "date"},
    price={"type": "bytes", "logicalType": "decimal", "precision": 9, "scale": 2},
    age=["null", "int", "string"],
    geo=["null", "shared.Geo"],
    vec={"type": "array", "items": "double"},
    tags={"type": "map", "values": "boolean"},
    device={"type": "string", "logicalType": "uuid"},
)
PROTO = """
package shop;
import "geo.proto";
import "google/protobuf/struct.proto";
import "google/protobuf/timestamp.proto";
import "google/protobuf/wrappers.proto";
message Other { int32 x = 1; }
message Log {
  enum Y { ok = 0; bad = 1; }
  message Event {
    Y y = 1;
    google.protobuf.Timestamp at = 2;
    google.protobuf.DoubleValue price = 3;
    optional int32 age = 4;
    shared.Geo geo = 5;
    repeated double vec = 6;
    map<int32, bool> tags = 7;
    oneof paid { string card = 8; int64 cash = 9; }
    int32 visits = 10;
    google.protobuf.Struct more = 11;
  }
}"""
GEO_PROTO = "package shared; message Geo { double lat = 1; float lon = 2; }"
DEVICE = uuid.UUID(int=5)


def avro_events(registry, **options):
    registry.register("geo/value", {"schema": json.dumps(GEO)})
    write = avro_writer(registry.client(), EVENT, [SchemaReference("shared.Geo", "geo/value", 1)], **options)
    full = {"y": "bad", "at": NOON, "day": date(2026, 1, 1), "price": Decimal("-50.01"), "age": 31}
    full |= {"geo": {"lat": 1.5, "lon": 2.5}, "vec": [0.1, 0.2], "tags": {"new": True}, "device": DEVICE}
    return [write(full), write(full | {"y": "ok", "age": None, "geo": None, "vec": [], "tags": {}})]


def protobuf_events(registry, **options):
    event = compile_proto("shop.Log.Event", geo=GEO_PROTO, log=PROTO)
    full = event(y="bad", age=0, vec=[0.1, 0.2], tags={7: True}, card="visa", geo={"lat": 1.5, "lon": 2.5})
    full.at.seconds, full.price.value = NOON_MS // 1000, -50.01
    full.more.fields["a"].list_value.values.add(number_value=3)
    return list(map(protobuf_writer(registry.client(), event, **options), [full, event()]))


def json_events(registry, **options):
    write = json_writer(registry.client(), {"title": "Event", "type": "object"}, **options)
    return [write({"y": "bad", "at": NOON_MS, "geo": {"lat": 1.5}}), write({"y": "ok", "geo": None})]


def read(settings, items):
    reader = Reader(settings.model_copy(update={"time_field": "at"}))
    readings = map(reader.read, numbered(items))
    return [(r.label, r.time, dict(zip(r.names, r.rows[0].tolist(), strict=True))) for r in readings]


@pytest.mark.parametrize("in_header", [False, True])
def test_avro_with_references_unions_enums_decimals_and_times(registry, flat, in_header):
    always = {"price": -50.01, "device": feature_value(str(DEVICE))}
    more = {"age": 31, "geo.lat": 1.5, "geo.lon": 2.5, "vec[0]": 0.1, "vec[1]": 0.2, "tags.new": 1}
    np.testing.assert_equal(
        read(flat, avro_events(registry, in_header=in_header)),
        [("bad", NOON_MS, always | more), ("ok", NOON_MS, always | {"age": np.nan, "geo": np.nan})],
    )


@pytest.mark.parametrize("in_header", [False, True])
def test_protobuf_with_imports_nested_types_and_presence(registry, flat, in_header):
    full = {"price": -50.01, "age": 0, "geo.lat": 1.5, "geo.lon": 2.5, "vec[0]": 0.1, "vec[1]": 0.2}
    full |= {"tags.7": 1, "card": feature_value("visa"), "cash": np.nan, "visits": 0, "more.a[0]": 3}
    unset = dict.fromkeys(["price", "age", "geo", "card", "cash", "more"], np.nan) | {"visits": 0}
    np.testing.assert_equal(
        read(flat, protobuf_events(registry, in_header=in_header)),
        [("bad", NOON_MS, full), ("ok", -1, unset)],
    )


def test_protobuf_is_read_from_a_registry_that_keeps_descriptors_as_they_came(registry, flat):
    registry.converts = False
    assert [(label, row.get("geo.lat")) for label, _, row in read(flat, protobuf_events(registry))] == [
        ("bad", 1.5),
        ("ok", None),
    ]


def test_a_schema_may_be_a_union_of_references(registry, flat):
    registry.register("a", {"schema": json.dumps(avro_record("A", y="int", a="int"))})
    references = [{"name": "A", "subject": "a", "version": 1}]
    number = registry.register("all", {"schema": '["null", "A"]', "references": references})["id"]
    assert read(flat, [b"\0" + number.to_bytes(4) + b"\x02\x04\x06"]) == [("2", -1, {"a": 3})]


def test_as_a_schema_evolves_a_new_field_is_unknown_and_a_dropped_one_missing(registry, flat):
    old = avro_writer(registry.client(), avro_record("E", y="string", a="int", b="double"))
    new = avro_writer(registry.client(), avro_record("E", c="double", a="long", y="string"))
    events = [{"y": "x", "a": i % 7, "b": i / 3, "c": 1.0} for i in range(100)]
    written = [(new if i >= 50 and i % 2 else old)(event) for i, event in enumerate(events)]
    dropped = [event | {"b": None} if i >= 50 and i % 2 else event for i, event in enumerate(events)]
    plain = [json.dumps({name: event[name] for name in "yab"}).encode() for event in dropped]
    evolved, expected = run(flat, written)[0], run(flat, plain)[0]
    assert (evolved.counts.unknown_features, snapshot(evolved)["classes"]) == (
        25,
        snapshot(expected)["classes"],
    )


def varint(number):
    return bytes([number]) if number < 128 else bytes([number & 127 | 128]) + varint(number >> 7)


def holding(kind):
    return avro_record("Bomb", y="int", x=kind)


def doubling(levels):
    inner = doubling(levels - 1) if levels else "null"
    return avro_record(f"L{levels}", a=inner, b=f"L{levels - 1}" if levels else "null")


WIDE = avro_record("Wide", n="int", **{f"f{j}": "null" for j in range(1000)})
AVRO_BOMBS = {
    "billions of nulls": (holding({"type": "array", "items": "null"}), varint(2**61) + b"\0", "too_large"),
    "a 19-byte record": (holding({"type": "array", "items": "null"}), varint(980_000) + b"\0", "too_large"),
    "empty records": (
        holding({"type": "array", "items": avro_record("E")}),
        varint(800_000) * 9,
        "too_large",
    ),
    "wide items": (holding({"type": "array", "items": WIDE}), varint(200_000) + bytes(100_001), "too_large"),
    "a schema that doubles": (holding(doubling(28)), b"", "too_large"),
    "itself, for ever": (holding(["null", "Bomb"]), b"\x02\0" * 400_000, "too_deep"),
    "a long decimal": (
        holding({"type": "bytes", "logicalType": "decimal", "precision": 9}),
        varint(1_800_000) + b"\x7f" * 900_000,
        "too_large",
    ),
    "a list of billions": (holding({"type": "array", "items": "int"}), varint(2**61), "undecodable"),
    "a text of billions": (holding("string"), varint(2**61), "undecodable"),
    "too long": (holding("string"), varint(2_000_000) + bytes(1_000_000), "too_large"),
    "bytes behind": (holding("int"), bytes(2), "undecodable"),
    "no such type": (holding("Nothing"), b"", "undecodable"),
}


@pytest.mark.parametrize("name", AVRO_BOMBS)
def test_what_avro_claims_is_not_allocated(registry, flat, name):
    schema, rest, reason = AVRO_BOMBS[name]
    assert [d.reason for d in run(flat, [registry.frame(schema) + b"\0" + rest])[1].dead_letters] == [reason]


def test_what_protobuf_claims_is_not_allocated(registry, flat):
    fields = "".join(f"int32 f{j} = {j + 1};" for j in range(1000))
    text = "message Bomb { repeated Wide all = 1; Bomb next = 2; map<int32, Wide> by = 3; }"
    text += f"message Wide {{ {fields} }}"
    bomb = compile_proto("Bomb", bomb=text)
    write, deep = protobuf_writer(registry.client(), bomb), bomb()
    for _ in range(40):
        deep = bomb(next=deep)
    frame = write(bomb())["value"]
    bombs = [b"\x0a\0" * 400_000, b"\x12\xe8\x07" + b"\x0a\0" * 500, b"\x1a\0" * 400_000]
    items = [*(frame + bomb for bomb in bombs), write(deep)]
    assert [letter.reason for letter in run(flat, items)[1].dead_letters] == ["too_large"] * 3 + ["too_deep"]


@pytest.mark.parametrize("events", [avro_events, protobuf_events, json_events])
def test_the_usual_records_take_the_quick_way(registry, flat, events):
    with mock.patch.object(Reader, "read", autospec=True, side_effect=Reader.read) as plain:
        assert (
            run(flat.model_copy(update={"time_field": "at"}), events(registry) * 100)[0].counts.samples == 200
        )
    assert plain.call_count < 40


@pytest.mark.parametrize("in_header", [False, True])
@pytest.mark.parametrize("events", [avro_events, protobuf_events, json_events])
def test_damaged_records_are_read_or_refused_alike_on_the_quick_way(registry, flat, events, in_header):
    rng, seeds = random.Random(0), events(registry, in_header=in_header)
    settings, items = flat.model_copy(update={"time_field": "at"}), seeds * 20
    for _ in range(ROUNDS):
        seed = rng.choice(seeds)
        # The frame is mostly spared: a record with another gets no further than the registry.
        frame = 0 if in_header or rng.random() < 0.01 else 5
        value = seed["value"][:frame] + damage(b"\0" + seed["value"][frame:], rng)[1:]
        headers = [
            (name, damage(data, rng) if rng.random() < 0.01 else data) for name, data in seed["headers"]
        ]
        items.append({"value": value, "headers": headers})
    (quick, quick_output), (plain, plain_output) = run(settings, items), plainly(settings, items)
    assert (quick_output, snapshot(quick)) == (plain_output, snapshot(plain))
    assert 0 < len(plain_output.dead_letters) < ROUNDS
