"""The same rows in each shape of docs/connect.md, read with its flags, give the same alerts."""

import base64
import contextlib
import json
import re
import time

import msgpack
import numpy as np
import pandas as pd
import pytest

from tests.integration.in_process import invoke, running_worker
from tests.integration.processes import ROOT
from tests.worker.registry import StandInRegistry
from tests.worker.serialisers import avro_record, avro_writer, compile_proto, json_writer, protobuf_writer
from worker.settings import Settings

GUIDE = (ROOT / "docs/connect.md").read_text(encoding="utf-8").partition("\n## Fields")[0]
FLAGS = {
    shape: flags.split()
    for shapes, flags in re.findall(r"^\| \[?([^]|]+?)(?:\].*?)? \| [^|]+ \| (?:`(--.*)` )?\|$", GUIDE, re.M)
    for shape in shapes.split(", ")
}
START = (int(time.time()) - 86_400) * 1000  # recent, or the broker would delete the records
ANY_OBJECT = {"$schema": "http://json-schema.org/draft-07/schema#", "title": "Event", "type": "object"}
NAMES = ["age", "geo.lat", "vec[0]", "vec[1]"]


def made_events():
    rng = np.random.default_rng(3)
    rows = rng.normal(size=(1400, 4)).round(2) + 0.0
    rows[900::2, 1] += 3
    rows[1101::2, 2] -= 3
    return [
        {"id": i, "ts": START + 1000 * i, "age": age, "geo": {"lat": lat}, "vec": vec, "y": i % 2}
        for i, (age, lat, *vec) in enumerate(rows.tolist())
    ]


EVENTS = made_events()


def row(event):
    return [event["age"], event["geo"]["lat"], *event["vec"]]


def only(event, *names):
    return {name: event[name] for name in names}


def debezium(event):
    age = {"field": "age", "name": "org.apache.kafka.connect.data.Decimal", "parameters": {"scale": "2"}}
    after = only(event, "id", "geo", "vec", "y")
    after["age"] = base64.b64encode(round(100 * event["age"]).to_bytes(2, signed=True)).decode()
    payload = {"before": None, "after": after, "source": {"db": "shop"}, "op": "c", "ts_ms": event["ts"]}
    return {"schema": {"type": "struct", "fields": [{"field": "after", "fields": [age]}]}, "payload": payload}


def mongodb(event):
    after = only(event, "age", "geo", "vec") | {"_id": {"$oid": f"{event['id']:024x}"}}
    after |= {"y": {"$numberLong": str(event["y"])}, "created": {"$date": event["ts"]}}
    return {"before": None, "after": json.dumps(after), "op": "c", "ts_ms": event["ts"]}


def sagemaker(event):
    request, response = {"data": ",".join(map(str, row(event))), "encoding": "CSV"}, {"data": str(event["y"])}
    return {"captureData": {"endpointInput": request, "endpointOutput": response}}


def tensors(event):
    pairs = zip(NAMES, row(event), strict=True)
    return [{"name": name, "shape": [1], "datatype": "FP64", "data": [value]} for name, value in pairs]


def as_json(shape):
    return lambda event: {"value": json.dumps(shape(event)).encode()}


def writers(registry):
    client = registry.client()
    geo, vec = avro_record("Geo", lat="double"), {"type": "array", "items": "double"}
    stamp = {"type": "long", "logicalType": "timestamp-millis"}
    avro = avro_record("Event", id="long", ts=stamp, age=["null", "double"], geo=geo, vec=vec, y="int")
    fields = "int64 id = 1; int64 ts = 2; double age = 3; Geo geo = 4; repeated double vec = 5; int32 y = 6;"
    message = compile_proto("Event", event=f"message Geo {{ double lat = 1; }} message Event {{ {fields} }}")
    write_protobuf = protobuf_writer(client, message, topic="protobuf")
    return {
        "The worker's own": lambda e: {
            "value": msgpack.packb({"label": e["y"], "features": dict(zip(NAMES, row(e), strict=True))})
        },
        "Flat": as_json(dict),
        "Nested": as_json(lambda e: {"input": only(e, "age", "geo", "vec"), "truth": only(e, "y")}),
        "Debezium": as_json(debezium),
        "Flattened Debezium": as_json(
            lambda e: only(e, "id", "age", "geo", "vec", "y") | {"__deleted": "false", "__ts_ms": e["ts"]}
        ),
        "Debezium for MongoDB": as_json(mongodb),
        "SageMaker": as_json(sagemaker),
        "KServe v1": as_json(
            lambda e: {"request": {"instances": [row(e)]}, "response": {"predictions": [e["y"]]}}
        ),
        "KServe v2": as_json(
            lambda e: {
                "request": {"parameters": {"content_type": "pd"}, "inputs": tensors(e)},
                "response": {"outputs": [{"name": "y", "shape": [1], "data": [e["y"]]}]},
            }
        ),
        "Avro": avro_writer(client, avro, topic="avro"),
        "Protobuf": lambda event: write_protobuf(message(**event)),
        "JSON Schema": json_writer(client, ANY_OBJECT, in_header=registry.has_guids),
    }


@pytest.fixture(scope="module")
def registry():
    with StandInRegistry() as registry:
        yield registry


def essentials(alerts):
    """All but the partition's own names for things; a list's features are named by their places."""
    fields = ("label", "epoch", "samples", "statistic", "offset", "since_offset", "timestamp")
    return sorted(
        (*(alert[name] for name in fields), [(f["direction"], f["size"]) for f in alert["features"]])
        for alert in alerts
        if "statistic" in alert
    )


def replayed(*arguments, settings=None):
    return essentials(invoke("backtest", *arguments, "--json", settings=settings).json())


@pytest.fixture(scope="module")
def expected(kafka):
    settings = kafka.fresh(1)
    own = (
        {"value": msgpack.packb({"label": e["y"], "features": row(e)}), "timestamp": e["ts"]} for e in EVENTS
    )
    kafka.send(settings.samples_topic, own)
    alerts = replayed("--topic", settings.samples_topic, settings=settings)
    assert [alert[0] for alert in alerts] == ["0", "1"]
    return alerts


def test_every_recipe_gives_the_same_alerts_live_and_replayed(kafka, registry, expected):
    shapes, live = writers(registry), {}
    assert shapes.keys() == FLAGS.keys()
    with contextlib.ExitStack() as workers:
        for shape, write in shapes.items():
            flags = [registry.url if word == "URL" else word for word in FLAGS[shape]]
            bare = kafka.fresh(1)
            # Where the recipe has a time field, the record's own timestamp must play no part.
            stamps = (START if "--time-field" in flags else event["ts"] for event in EVENTS)
            records = (
                write(event) | {"timestamp": stamp} for event, stamp in zip(EVENTS, stamps, strict=True)
            )
            kafka.send(bare.samples_topic, records)
            options = {
                flag[2:].replace("-", "_"): value for flag, value in zip(flags[::2], flags[1::2], strict=True)
            }
            settings = Settings(**bare.model_dump(exclude_unset=True) | options)
            live[shape] = settings, workers.enter_context(running_worker(kafka, settings))
            assert replayed("--topic", bare.samples_topic, *flags, settings=bare) == expected, shape
        for shape, (settings, catch_up) in live.items():
            catch_up()
            assert essentials(kafka.alerts(settings)) == expected, shape


@pytest.mark.parametrize("ending", ["jsonl", "parquet", "csv"])
def test_so_do_the_flat_rows_as_a_file(tmp_path, expected, ending):
    path = tmp_path / f"events.{ending}"
    if ending == "csv":
        table = [only(e, "id", "ts", "y") | dict(zip(NAMES, row(e), strict=True)) for e in EVENTS]
        pd.DataFrame(table).to_csv(path, index=False)
    elif ending == "parquet":
        pd.DataFrame(EVENTS).to_parquet(path)
    else:
        path.write_text("\n".join(map(json.dumps, EVENTS)))
    assert [a[:4] + a[6:] for a in replayed(path, *FLAGS["Flat"])] == [a[:4] + a[6:] for a in expected]
