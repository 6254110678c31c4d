"""A worker that is blind says so, and one that holds an alarm back shows it."""

import json

import numpy as np
import pytest

from tests.integration.chaos.oracle import judge
from tests.integration.in_process import invoke
from tests.integration.waiting import wait_for
from tests.worker.golden import V3_SETTINGS, v3_records
from tests.worker.processor.test_model import COUNT, packed
from tests.worker.registry import StandInRegistry
from worker.processor import Processor
from worker.runtime import misconfiguration
from worker.service import assignment, outcome_watch
from worker.wire.samples import encode_sample


def send(rig, samples):
    rig.kafka.send(rig.settings.samples_topic, (json.dumps(sample).encode() for sample in samples))


@pytest.mark.parametrize(
    ("kind", "sample"),
    [
        ("refused", lambda n: {"label": "a", "inputs": [n]}),
        ("unlabelled", lambda n: {"target": "a", "features": [n]}),
        ("many_classes", lambda n: {"label": f"request-{n}", "features": [n]}),
    ],
)
def test_settings_that_do_not_fit_the_records_are_told_of_until_they_do(new_rig, monkeypatch, kind, sample):
    monkeypatch.setattr(misconfiguration, "_REPEAT_S", 0.1)
    rig = new_rig(1)
    worker = rig.start()
    assert worker.metrics()["cdm_misconfigured", kind] == 0
    send(rig, map(sample, range(100)))
    told = worker.wait_for_event("misconfigured", 2)[-1]
    assert told["kind"] == kind
    assert f"CDM_{told['setting'].upper()}" in told["problem"]
    assert worker.metrics()["cdm_misconfigured", kind] == 1
    rig.feed()
    wait_for(lambda: worker.metrics()["cdm_misconfigured", kind] == 0)


def test_confirming_dismissals_and_error_rates_are_in_the_metrics(new_rig):
    rig = new_rig(1, window=300, min_shift=0.5, prediction_field="prediction")
    rows = np.random.default_rng(0).normal(size=(900, 2))
    rows[400:430] += 5
    samples = [
        {"label": "a", "features": row, "prediction": "ab"[n % 10 == 0]}
        for n, row in enumerate(rows.tolist())
    ]
    worker = rig.start()
    assert worker.metrics()["cdm_classes", "confirming"] == worker.metrics()["cdm_dismissals_total",] == 0
    send(rig, samples[:450])
    wait_for(lambda: worker.metrics()["cdm_classes", "confirming"] == 1)
    send(rig, samples[450:])
    rig.catch_up(worker)
    offline = Processor(rig.settings, 0)
    assert offline.process(rig.kafka.read(rig.settings.samples_topic)).alerts == []
    [status] = offline.status()
    wait_for(lambda: worker.metrics()["cdm_dismissals_total",] == status.dismissals > 0)
    wait_for(lambda: worker.metrics()["cdm_class_error_rate", "a", "0"] == status.error_rate)
    assert worker.wait_for_event("alarm dismissed")[0]["label"] == "a"
    worker.stop()
    successor = rig.start()
    wait_for(lambda: ("cdm_class_error_rate", "a", "0") in successor.metrics())
    assert successor.metrics()["cdm_dismissals_total",] == 0


def test_a_class_that_cannot_alert_is_warned_of_while_it_learns(new_rig):
    rig = new_rig(1, window="7d")
    rows = np.random.default_rng(0).normal(size=(5000, 2)).tolist()
    rig.kafka.send(
        rig.settings.samples_topic, ({"value": encode_sample("a", row), "timestamp": 1} for row in rows)
    )
    worker = rig.start()
    assert worker.wait_for_event("class warning")[0]["kind"] == "no_times"
    assert (
        worker.metrics()["cdm_class_warnings", "no_times"] == worker.metrics()["cdm_classes", "learning"] == 1
    )


@pytest.fixture
def registry():
    with StandInRegistry() as registry:
        yield registry


def framed(registry, partition):
    start, rows = registry.frame({"type": "object"}, "JSON"), np.random.default_rng(0).normal(size=(400, 3))
    rows[300:] += 3
    values = (start + encode_sample("framed", row, as_json=True) for row in rows.tolist())
    return [{"value": value, "partition": partition} for value in values]


def test_an_outage_of_the_registry_is_sat_out_and_holds_up_only_what_needs_it(new_rig, registry, monkeypatch):
    monkeypatch.setattr(assignment, "_PAUSE_S", 0.2)
    rig = new_rig(2, schema_registry_url=registry.url)
    plain = [{"value": encode_sample("plain", [n]), "partition": 1} for n in range(10)]
    rig.kafka.send(rig.settings.samples_topic, framed(registry, 0) + plain)
    registry.status = 503
    worker = rig.start()
    worker.wait_for_event("schema registry out of reach", 2)
    wait_for(lambda: registry.url in worker.get("/readyz")[1])
    wait_for(lambda: rig.committed() == {0: 0, 1: 10})
    registry.status = None
    rig.catch_up(worker)
    verdict = judge(rig.kafka, rig.settings)
    assert (verdict.problems, verdict.samples, verdict.dead_letters) == ([], 410, 0)
    assert verdict.alerts > 0
    wait_for(lambda: worker.get("/readyz") == (200, "ok\n"))


def test_a_wrong_password_for_the_registry_stops_the_worker_and_refuses_no_record(new_rig, registry):
    rig = new_rig(1, schema_registry_url=registry.url, schema_registry={"basic.auth.user.info": "me:hunter2"})
    rig.kafka.send(rig.settings.samples_topic, framed(registry, 0))
    registry.demand_password("me:another")
    error = str(rig.start().failure())
    assert "CDM_SCHEMA_REGISTRY_" in error
    assert "hunter2" not in error
    assert (rig.committed(), rig.kafka.read(rig.settings.dead_letter_topic)) == ({0: 0}, [])


def test_missing_outcomes_are_told_of_though_their_partition_holds_no_class(new_rig, monkeypatch):
    monkeypatch.setattr(outcome_watch, "_PATIENCE_S", 0.5)
    rig = new_rig(2, error_target=0.1, error_budget=30)
    topic = rig.settings.samples_topic
    rig.kafka.send(topic, ({"value": encode_sample("a", [n]), "partition": 1} for n in range(50)))
    worker = rig.start()
    [told] = worker.wait_for_event("misconfigured")
    assert (told["kind"], told["partition"]) == ("no_outcomes", 0)
    assert f"`cdm ingest --topic {topic}`" in told["problem"]
    assert worker.metrics()["cdm_misconfigured", "no_outcomes"] == 1
    shown = invoke("status", settings=rig.settings).stdout
    assert shown.startswith("Model: no outcomes yet")
    assert f"PROBLEM in partition 0, {told['problem']}" in shown
    rig.kafka.send(topic, (record | {"partition": 0} for record in packed(1000)))
    wait_for(lambda: worker.metrics()["cdm_misconfigured", "no_outcomes"] == 0)
    rig.catch_up(worker)
    kinds = [alert["kind"] for alert in rig.kafka.alerts(rig.settings)]
    wait_for(lambda: worker.metrics()["cdm_alerts_total",] == len(kinds))
    assert worker.metrics()["cdm_alerts_by_kind_total", "budget"] == kinds.count("budget") > 0
    wait_for(lambda: ("cdm_model_budget_spent_ratio", "v2") in worker.metrics())
    assert worker.metrics()["cdm_outcomes_total",] == COUNT
    assert "PROBLEM" not in invoke("status", settings=rig.settings).stdout


def test_a_broken_feature_shows_until_it_becomes_a_drift(new_rig):
    rig = new_rig(1, reference_size=256, **V3_SETTINGS.model_dump(exclude_unset=True))
    records = [{"key": r.key(), "value": r.value(), "headers": r.headers()} for r in v3_records()]
    worker = rig.start()
    rig.kafka.send(rig.settings.samples_topic, records[:1700])
    wait_for(lambda: ("cdm_feature_broken", "blank", "a", "x", "0") in worker.metrics())
    rig.catch_up(worker)
    assert "broken now: 'a' (blank since 2026-01-01 00:12:" in invoke("status", settings=rig.settings).stdout
    rig.kafka.send(rig.settings.samples_topic, records[1700:])
    wait_for(lambda: worker.metrics()["cdm_broken_features",] == 0)
    rig.catch_up(worker)
    assert "broken" not in invoke("status", settings=rig.settings).stdout
    assert [len(worker.events(f"{kind} alert")) for kind in ("break", "drift")] == [1, 1]
