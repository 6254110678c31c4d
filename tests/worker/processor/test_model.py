"""The processor runs the model monitor on outcome records, and checkpoints it with the classes."""

import functools
import itertools
import json

import jsonschema
import msgpack
import numpy as np
import pytest
from msgspec.structs import replace

from cdm.model import ModelMonitor
from cdm.samples import LabelColumn, Outcomes
from tests.worker.streams import compacted, control, lists, numbered, restore, run, shifting_rows
from tests.worker.test_schemas import closed, schema
from worker.processor.model_runner import ModelRunner
from worker.settings import Settings
from worker.state import POSITION_KEY, StateError, snapshot
from worker.wire.alerts import encode_alert
from worker.wire.control import FORGET_VERSION, Forget, encode_forget
from worker.wire.outcomes import OUTCOMES_KEY, encode_outcomes

SETTINGS = Settings(error_target=0.1, error_budget=30, share_change=2)
COUNT = 6000


@functools.cache
def outcomes():
    """Half way, version v2 is deployed with 30% errors, and class c appears."""
    random, is_late = np.random.default_rng(0), np.arange(COUNT) >= COUNT // 2
    labels = np.where(is_late & (random.random(COUNT) < 0.2), "c", random.choice(["a", "b"], COUNT))
    is_wrong = random.random(COUNT) < np.where(is_late, 0.3, 0.05)
    predictions = np.where(is_wrong, np.where(labels == "a", "b", "a"), labels)
    return Outcomes(
        labels=LabelColumn.of(labels.tolist()),
        predictions=LabelColumn.of(predictions.tolist()),
        versions=LabelColumn.of(np.where(is_late, "v2", "v1").tolist()),
        times=1_700_000_000_000 + 60_000 * np.arange(COUNT),
        positions=np.arange(COUNT),
    )


def packed(size, start=0, end=COUNT, source=outcomes):
    parts = (source().select(slice(at, min(at + size, end))) for at in range(start, end, size))
    return [control(value) | {"key": OUTCOMES_KEY} for part in parts for value in encode_outcomes(part)]


def without_places(alerts):
    return [replace(alert, offset=0, row=0, since_offset=0) for alert in alerts]


def test_the_alerts_are_the_librarys_and_match_their_schema():
    processor, output = run(SETTINGS, packed(500))
    drifts = ModelMonitor(SETTINGS.model).update(outcomes())
    assert [(a.kind, a.label, a.summary, a.model_version, 500 * a.offset + a.row) for a in output.alerts] == [
        (drift.kind, drift.label, drift.summary, drift.model_version, drift.index) for drift in drifts
    ]
    assert {(alert.kind, alert.model_version) for alert in output.alerts} == {
        ("budget", "v2"),
        ("shares", "v2"),
    }
    assert len({alert.id for alert in output.alerts}) == len(drifts) == processor.counts.alerts
    for alert in output.alerts:
        jsonschema.validate(json.loads(encode_alert(alert)), closed(schema("alert")))
        assert alert.since_timestamp <= alert.timestamp == outcomes().times[500 * alert.offset + alert.row]


@pytest.mark.parametrize("size", [37, COUNT])
def test_only_an_alerts_place_depends_on_packing_and_a_backtest_gives_the_same(size):
    alerts = run(SETTINGS, packed(size))[1].alerts
    assert without_places(alerts) == without_places(ModelRunner(SETTINGS).update(outcomes())) != []


def test_a_restart_after_every_commit_changes_nothing():
    samples = lists(shifting_rows())
    parts = ([record, *samples[60 * n : 60 * n + 60]] for n, record in enumerate(packed(300)))
    items = list(itertools.chain.from_iterable(parts))
    records, log, alerts = numbered(items), [], []
    for start in range(0, len(records), 100):
        checkpointer = restore(SETTINGS, compacted(log))
        assert start == 0 or checkpointer.changes() == []
        alerts += checkpointer.processor.process(records[start : start + 100]).alerts
        log += checkpointer.changes()
    whole, output = run(SETTINGS, items)
    assert (alerts, snapshot(restore(SETTINGS, log).processor)) == (output.alerts, snapshot(whole))
    assert {alert.kind for alert in alerts} == {"drift", "budget", "shares"}


def test_only_a_partition_with_outcomes_needs_version_3_and_only_while_the_settings_ask():
    def version(log):
        return msgpack.unpackb(dict(log)[POSITION_KEY])["v"]

    checkpointer, records = restore(SETTINGS, []), numbered(lists(shifting_rows(10)) + packed(100, end=100))
    checkpointer.processor.process(records[:10])
    log = checkpointer.changes()
    assert version(log) == 1
    checkpointer.processor.process(records[10:])
    log += checkpointer.changes()
    assert version(log) == 3
    with pytest.raises(StateError, match="the model monitor"):
        restore(SETTINGS, [*log, (b"outcomes/0/", None)])
    log += restore(Settings(), log).changes()
    assert version(log) == 1
    assert not [key for key, _ in compacted(log) if key.startswith(b"outcomes")]


def test_outcomes_are_skipped_without_the_settings_and_refused_if_damaged():
    processor, output = run(Settings(), packed(COUNT))
    assert (output.alerts, output.dead_letters, processor.monitors.model.status()) == ([], [], None)
    [letter] = run(SETTINGS, [control(b"\x80") | {"key": OUTCOMES_KEY}])[1].dead_letters
    assert letter.reason == "bad_control"


def test_outcomes_without_predictions_are_a_problem_until_predictions_come():
    def unpredicted():
        return Outcomes(labels=outcomes().labels, positions=outcomes().positions)

    items = packed(500, end=500, source=unpredicted)
    [problem] = run(SETTINGS, items)[0].problems()
    assert (problem.kind, problem.setting) == ("model_no_predictions", "prediction_field")
    assert run(SETTINGS, items + packed(500, 500, 1000))[0].problems() == []


@pytest.mark.parametrize(
    ("forget", "left"),
    [({"labels": ("a",)}, {"b", "c"}), ({"patterns": ("*",), "unfinished": True}, {"a", "b"})],
)
def test_a_forgotten_class_leaves_the_shares(forget, left):
    record = control(encode_forget(Forget(version=FORGET_VERSION, **forget)))
    processor, _ = run(SETTINGS, [*packed(1000, end=3100), record])
    assert {share.label for share in processor.monitors.model.status().shares} == left
