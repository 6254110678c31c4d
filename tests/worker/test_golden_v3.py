"""What version 3 of the formats stored still opens. A feature was broken, and the budget partly spent."""

import json

import jsonschema
import msgpack
import referencing

from tests.worker.golden import GOLDEN, SCHEMAS, V3_SETTINGS, rows, summary, v3_records
from tests.worker.streams import control, lists, restore, run
from tests.worker.test_schemas import as_json, closed, schema
from worker.processor import Processor
from worker.settings import Settings
from worker.state import SummaryDecoder
from worker.wire.alerts import encode_alert

V3, STORED_AT = GOLDEN / "v3", 1700


def definition(name):
    return closed(json.loads((SCHEMAS / f"{name}.schema.json").read_text(encoding="utf-8")))


def golden_log():
    return msgpack.unpackb((V3 / "state-log.msgpack").read_bytes())


def test_golden_state_goes_on_as_if_never_stopped():
    records, fresh = v3_records(), Processor(V3_SETTINGS, 0)
    restored = restore(V3_SETTINGS, golden_log()).processor
    fresh.process(records[:STORED_AT])
    assert [feature.name for feature in restored.status()[0].broken] == ["a"]
    alerts = restored.process(records[STORED_AT:]).alerts
    assert alerts == fresh.process(records[STORED_AT:]).alerts
    assert {alert.kind for alert in alerts} == {"budget", "drift"}
    assert (summary(restored.status()), restored.status()[0].broken) == (summary(fresh.status()), ())


def test_cdm_status_reads_from_golden_state_what_a_worker_does():
    decoder, restored = SummaryDecoder(Settings(), 0), restore(V3_SETTINGS, golden_log()).processor
    for key, value in golden_log():
        decoder.add(key, value)
    found = decoder.summary(decoder.position, 0)
    assert (list(found.classes.values()), found.model) == (
        restored.status(),
        restored.monitors.model.status(),
    )


def test_golden_alerts_keep_their_ids_and_name_the_version():
    alerts = Processor(V3_SETTINGS, 0).process(v3_records()).alerts
    for kind in ("break", "budget"):
        golden = json.loads((V3 / f"alert-{kind}.json").read_bytes())
        jsonschema.validate(golden, closed(schema("alert")))
        first = json.loads(encode_alert(next(alert for alert in alerts if alert.kind == kind)))
        assert first | {"summary": ""} == golden | {"summary": "", "model_version": "v2"}


def test_golden_control_records():
    forget, reference = (
        (V3 / f"control-{name}").read_bytes() for name in ("forget.json", "baseline.msgpack")
    )
    jsonschema.validate(as_json(forget), definition("control.v3"))
    jsonschema.validate(as_json(reference), definition("control.v1"))
    items = [*lists(rows(1), "req-1"), *lists(rows(1), "a"), *lists(rows(1), "kept"), control(reference)]
    processor, _ = run(Settings(), [*items, control(forget)])
    assert [(status.label, status.error_rate) for status in processor.status()] == [
        ("kept", None),
        ("x", 0.1),
    ]


def test_what_the_worker_writes_matches_the_schema_of_version_3():
    checkpointer, records = restore(V3_SETTINGS.model_copy(update={"text": ("c",)}), []), v3_records()
    older = [
        (f"state.v{n}.schema.json", referencing.Resource.from_contents(definition(f"state.v{n}")))
        for n in (1, 2)
    ]
    newest = definition("state.v3")
    state = jsonschema.Draft202012Validator(newest, registry=referencing.Registry().with_resources(older))
    model = state.evolve(schema={"$defs": newest["$defs"], "$ref": "#/$defs/model"})
    for start in range(0, len(records), 400):
        for alert in checkpointer.processor.process(records[start : start + 400]).alerts:
            jsonschema.validate(json.loads(encode_alert(alert)), closed(schema("alert")))
        for key, value in checkpointer.changes():
            if value:
                state.validate(fields := as_json(value))
                assert fields["v"] == (1 if "data" in fields else 3)
            if value and key.startswith(b"model/0/"):
                model.validate(as_json(msgpack.unpackb(value)["data"]))
    assert checkpointer.processor.counts.alerts >= 3
