"""The code is held to the schemas, and what earlier releases wrote still opens."""

import base64
import json

import jsonschema
import msgpack
import numpy as np
import pytest

from cdm import CDM
from cdm.engine.arena import COUNTERS
from tests.worker.golden import GOLDEN, OPTIONS, SCHEMAS, SETTINGS, history, rows, sequel, summary
from tests.worker.streams import NAMES, control, eventful, in_batches, maps, restore, run
from worker.processor import Processor
from worker.records.record import is_control
from worker.records.refusal import REASONS
from worker.settings import Settings
from worker.wire.alerts import decode_alert, encode_alert
from worker.wire.dead_letters import encode_dead_letter
from worker.wire.samples import decode_samples

V1 = GOLDEN / "v1"


def schema(name):
    return json.loads((SCHEMAS / f"{name}.v1.schema.json").read_text(encoding="utf-8"))


def as_json(value):
    if value.startswith(b"{"):
        return json.loads(value)
    return json.loads(
        json.dumps(msgpack.unpackb(value), default=lambda data: base64.b64encode(data).decode())
    )


def closed(node):
    """The schema with no room for a field that it does not describe."""
    if isinstance(node, list):
        return list(map(closed, node))
    if not isinstance(node, dict):
        return node
    return {key: closed(value) for key, value in node.items()} | (
        {"additionalProperties": False} if "required" in node else {}
    )


def check(definition, values):
    jsonschema.Draft202012Validator.check_schema(definition)
    validator = jsonschema.Draft202012Validator(definition)
    assert values
    for value in values:
        validator.validate(as_json(value))


def test_everything_that_the_worker_writes_matches_its_schema():
    settings = Settings(arl0=375, detector="combined")
    records, checkpointer = eventful(settings), restore(settings, [])
    alerts, letters, state = [], [], []
    for batch in in_batches(records, [30, 700]):
        output = checkpointer.processor.process(batch)
        alerts += map(encode_alert, output.alerts)
        letters += map(encode_dead_letter, output.dead_letters)
        state += [(key, value) for key, value in checkpointer.changes() if value]
    check(closed(schema("alert")), alerts)
    check(closed(schema("dead-letter")), letters)
    check(closed(schema("control")), [record.value() for record in records if is_control(record.headers())])
    check(closed(schema("state")), [value for _, value in state])
    for part, prefix in (("model", b"model/0/"), ("vote", b"votes/0/")):
        strings = [msgpack.unpackb(value)["data"] for key, value in state if key.startswith(prefix)]
        if part == "vote":
            strings = [data[4 : 4 + int.from_bytes(data[:4], "little")] for data in strings]
        check(closed({"$defs": schema("state")["$defs"], "$ref": f"#/$defs/{part}"}), strings)
    assert schema("dead-letter")["properties"]["reason"]["enum"] == list(REASONS)
    assert schema("state")["$defs"]["class"]["properties"]["counters"]["description"].startswith(
        f"{COUNTERS.itemsize} bytes"
    )


@pytest.mark.parametrize(
    "sample",
    [
        {"label": "x"},
        {"features": []},
        {"label": [], "features": [1]},
        {"features": [{}]},
        {"features": b"12345678"},
    ],
    ids=str,
)
def test_the_sample_schema_refuses_what_the_worker_does(sample):
    value = msgpack.packb(sample)
    with pytest.raises(jsonschema.ValidationError):
        check(schema("sample"), [value])
    assert run(SETTINGS, [{"value": value, "key": b"x"}])[1].dead_letters


@pytest.mark.parametrize(
    ("name", "count", "names"),
    [
        ("list.msgpack", 1, None),
        ("named.json", 1, tuple(NAMES)),
        ("many.json", 2, None),
        ("float32.msgpack", 2, tuple(NAMES)),
        ("float64.msgpack", 2, None),
    ],
)
def test_golden_samples(name, count, names):
    value = (V1 / f"sample-{name}").read_bytes()
    check(schema("sample"), [value])
    samples = decode_samples(value, None, "label", "features")
    assert (samples.label, samples.names) == ("3", names)
    np.testing.assert_array_equal(samples.rows, [[1.5, np.nan, -2], [0.25, 3, 4]][:count])


def test_golden_control_records():
    reference, few, reset = (
        (V1 / f"control-{name}.msgpack").read_bytes() for name in ("reference", "rows", "reset")
    )
    check(schema("control"), [reference, few, reset])
    items = [control(reference), control(few), *maps(rows(50, start=300), "monitoring")]
    learning, monitoring = run(SETTINGS, items)[0].status()
    fitted = CDM(**OPTIONS).fit(rows(300), ["monitoring"] * 300)
    fitted.update(rows(50, start=300), ["monitoring"] * 50)
    assert (learning.progress, summary([monitoring])) == (10 / 256, summary(fitted.status()))
    assert run(SETTINGS, [*items, control(reset)])[0].status()[1].epoch == 1


def test_golden_alert_and_dead_letter():
    value, letter = (V1 / "alert.json").read_bytes(), (V1 / "dead-letter.json").read_bytes()
    check(schema("alert"), [value])
    check(schema("dead-letter"), [letter])
    alert = decode_alert(value)
    assert (alert.label, alert.epoch, alert.features[0].direction) == ("held", 0, "up")
    assert json.loads(encode_alert(alert)) == json.loads(value) | {"kind": "drift"}
    assert (
        encode_dead_letter(run(SETTINGS, [{"value": b"\xff\x00", "key": b"cat"}])[1].dead_letters[0])
        == letter
    )


def test_golden_state_goes_on_as_if_never_stopped():
    log = msgpack.unpackb((V1 / "state-log.msgpack").read_bytes())
    check(schema("state"), [value for _, value in log if value])
    restored, fresh = restore(SETTINGS, log).processor, Processor(SETTINGS, 0)
    fresh.process(history())
    assert [status.phase for status in restored.status()] == ["held", "learning", "monitoring", "learning"]
    assert (restored.next_offset, restored.counts) == (803, fresh.counts)
    assert restored.process(sequel()) == fresh.process(sequel())
    assert summary(restored.status()) == summary(fresh.status())


def test_golden_saved_monitor_goes_on_as_if_never_stopped():
    loaded, fresh = CDM.load(V1 / "monitor.zip"), CDM(**OPTIONS)
    fresh.update(rows(400), ["monitoring"] * 300 + ["learning"] * 100)
    for monitor in (loaded, fresh):
        monitor.update(rows(600, start=400), ["monitoring", "learning"] * 300)
    assert (repr(loaded), summary(loaded.status())) == (repr(fresh), summary(fresh.status()))
