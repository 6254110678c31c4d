"""What version 2 of the formats stored still opens. It was stored at row 1,500, with class `b` confirming."""

import dataclasses
import json

import jsonschema
import msgpack
import pytest
import referencing
from msgspec.structs import replace

from cdm import CDM
from tests.worker.golden import (
    GOLDEN,
    LATER_OPTIONS,
    LATER_SETTINGS,
    SCHEMAS,
    later_records,
    later_stream,
    summary,
)
from tests.worker.streams import restore
from tests.worker.test_schemas import as_json, closed, schema
from worker.processor import Processor
from worker.wire.alerts import decode_alert, encode_alert

V2, STORED_AT = GOLDEN / "v2", 1500


def as_in_version_2(alert):
    """Without the time of the change, which version 2 did not store, and the summary, which quotes it."""
    return replace(alert, summary="", since_timestamp=None)


@pytest.mark.parametrize("breaks", [False, True])
def test_golden_state_goes_on_from_the_middle_of_a_window_to_the_golden_alert(breaks):
    settings = LATER_SETTINGS.model_copy(update={"breaks": breaks})
    log, records = msgpack.unpackb((V2 / "state-log.msgpack").read_bytes()), later_records()
    checkpointer, fresh = restore(settings, log), Processor(LATER_SETTINGS, 0)
    assert [status.phase for status in checkpointer.processor.status()] == ["monitoring", "confirming"]
    # It is stored again while still in that window.
    assert checkpointer.processor.process(records[STORED_AT : STORED_AT + 50]).alerts == []
    restored = restore(settings, log + checkpointer.changes()).processor
    [alert], [expected] = restored.process(records[STORED_AT + 50 :]).alerts, fresh.process(records).alerts
    assert (
        as_in_version_2(alert) == as_in_version_2(expected) == decode_alert((V2 / "alert.json").read_bytes())
    )
    assert (alert.features[0].category, alert.shift, "orange" in alert.summary) == ("orange", 1, True)
    assert summary(restored.status())["a"] == summary(fresh.status())["a"]
    assert [(status.epoch, status.method.breaks) for status in restored.status()] == [(0, False), (1, breaks)]


def test_golden_saved_monitor_goes_on_as_if_never_stopped():
    def feed(monitor, part):
        y, X, times, predictions = (column[part] for column in later_stream())
        return monitor.update(X, y, times=times, predictions=predictions)

    loaded, fresh = CDM.load(V2 / "monitor.zip"), CDM(**LATER_OPTIONS)
    feed(fresh, slice(STORED_AT))
    (drift,) = feed(loaded, slice(STORED_AT, None))
    (expected,) = feed(fresh, slice(STORED_AT, None))
    assert drift == dataclasses.replace(
        expected, summary=drift.summary, since_timestamp=drift.since_timestamp
    )
    assert (repr(loaded), summary(loaded.status())) == (repr(fresh), summary(fresh.status()))


def test_what_the_worker_writes_matches_the_schema_of_version_2():
    checkpointer, records = restore(LATER_SETTINGS, []), later_records()
    definition = closed(json.loads((SCHEMAS / "state.v2.schema.json").read_text(encoding="utf-8")))
    older = referencing.Resource.from_contents(closed(schema("state")))
    registry = referencing.Registry().with_resource("state.v1.schema.json", older)
    state = jsonschema.Draft202012Validator(definition, registry=registry)
    model = state.evolve(schema={"$defs": definition["$defs"], "$ref": "#/$defs/model"})
    for start in range(0, len(records), 500):
        for alert in checkpointer.processor.process(records[start : start + 500]).alerts:
            jsonschema.validate(json.loads(encode_alert(alert)), closed(schema("alert")))
        for key, value in checkpointer.changes():
            if value:
                state.validate(fields := as_json(value))
                assert fields["v"] == (1 if "data" in fields else 2)
            if value and key.startswith(b"model/0/"):
                model.validate(as_json(msgpack.unpackb(value)["data"]))
    assert checkpointer.processor.counts.alerts == 1
