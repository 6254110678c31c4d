"""What an operator sees: probes, metrics and logs."""

import json

import numpy as np

from cdm import CDM
from tests.integration.chaos.stream import QUICK
from tests.integration.conftest import own_broker
from tests.integration.kafka import Kafka
from tests.integration.records.librdkafka import send_raw
from tests.integration.service.threads import Gate, get
from tests.integration.waiting import wait_for
from worker.runtime import health, poller, transactions
from worker.runtime import topic_watcher as watch
from worker.service import run
from worker.wire.samples import encode_sample


def test_bad_records_neither_stop_the_worker_nor_disturb_a_monitor(kafka, cdm):
    """The same samples, with and without bad records among them, through a real `cdm worker`."""
    rows = np.random.default_rng(0).normal(size=(400, 3))
    rows[300:] += 3
    good = [encode_sample("a", row.tolist()) for row in rows]
    bad = {
        "undecodable": b"\xc1garbage",
        "tombstone": None,
        "wrong_shape": encode_sample("a", [1.0]),
        "too_many_features": encode_sample("a", [0] * 5000),
        "too_large": encode_sample("a", ["x" * 1_000_000]),
    }
    values = [bad["wrong_shape"], *good[:90], *bad.values(), encode_sample(None, [1, 2, 3]), *good[90:]]
    settings = kafka.fresh(1, **QUICK)
    kafka.send(settings.samples_topic, values)
    worker = cdm.worker(settings)
    kafka.wait_until_processed(settings, worker)

    undisturbed = CDM(**QUICK).update(rows, ["a"] * len(rows))
    assert [(a["samples"], a["statistic"]) for a in kafka.alerts(settings)] == [
        (drift.samples, drift.statistic) for drift in undisturbed
    ]
    assert undisturbed
    letters = [json.loads(message.value()) for message in kafka.read(settings.dead_letter_topic)]
    assert {letter["offset"]: letter["reason"] for letter in letters} == {0: "wrong_shape"} | dict(
        enumerate(bad, 91)
    )
    port = json.loads(worker.stderr.splitlines()[0])["port"]
    wait_for(lambda: "cdm_samples_total 400.0" in get(port, "/metrics")[1])
    worker.wait_for_output('"reason": "too_large"')
    for line in ("cdm_unlabelled_total 1.0", 'cdm_dead_letters_total{reason="wrong_shape"} 2.0'):
        assert line in get(port, "/metrics")[1]

    assert worker.stop() == 0
    events = [json.loads(line)["event"] for line in worker.stderr.splitlines()]
    assert (events.count("drift alert"), events[-1], worker.stdout) == (len(undisturbed), "stopped", "")


def test_no_header_key_or_timestamp_crashes_a_worker(kafka, cdm):
    """In a process of its own, as the client crashes that."""
    settings, latin = kafka.fresh(1, **QUICK), "r\xe9gion".encode("latin-1")
    rows = np.random.default_rng(0).normal(size=(400, 3))
    rows[300:] += 3
    values = [*(encode_sample("a", row.tolist()) for row in rows), b"\xc1garbage"]
    odd = [(value, b"\xff\x00", (1, -5)[n % 2], [(latin, b"x")] * (n % 3)) for n, value in enumerate(values)]
    send_raw(kafka.bootstrap, settings.samples_topic, odd)
    worker = cdm.worker(settings)
    kafka.wait_until_processed(settings, worker)
    undisturbed = CDM(**QUICK).update(rows, ["a"] * len(rows))
    assert [a["samples"] for a in kafka.alerts(settings)] == [drift.samples for drift in undisturbed] != []
    assert len(kafka.read(settings.dead_letter_topic)) == 1
    assert worker.stop() == 0


def test_metrics_count_what_was_committed_and_name_few_classes(new_rig):
    rig = new_rig(metrics_max_classes=3)
    rig.feed()
    worker = rig.start()
    verdict = rig.assert_exactly_once(worker)
    wait_for(lambda: sum(v for key, v in worker.metrics().items() if key[0] == "cdm_classes") == 12)
    wait_for(lambda: worker.metrics()["cdm_samples_total",] == verdict.samples)
    wait_for(lambda: len(worker.events("drift alert")) == verdict.alerts)
    metrics = worker.metrics()
    assert metrics["cdm_alerts_total",] == verdict.alerts
    assert sum(v for key, v in metrics.items() if key[0] == "cdm_dead_letters_total") == verdict.dead_letters
    assert metrics["cdm_restore_seconds_count",] == 2
    for name in ("cdm_class_learning", "cdm_class_last_seen_timestamp_seconds"):
        assert [key[1] for key in metrics if key[0] == name] == ["class-0", "class-1", "class-10"]


def test_lag_shows_while_the_loop_is_behind(new_rig, monkeypatch):
    monkeypatch.setattr(poller, "next_batch_size", lambda *_: 1)
    rig = new_rig(1)
    rig.feed(50_000)
    worker = rig.start()
    assert 0 < wait_for(lambda: worker.metrics().get(("cdm_lag_records", "0"))) <= 50_000


def test_a_class_is_warned_of_once_an_epoch(new_rig):
    rig = new_rig(1, after_drift="hold")
    walk = np.random.default_rng(0).normal(size=(500, 18)).cumsum(axis=0)
    worker = rig.start()
    for rows in (walk[:257], walk[257:]):
        rig.kafka.send(rig.settings.samples_topic, [encode_sample("a", row.tolist()) for row in rows])
        worker.wait_for_event("class warning", 2)
    wait_for(lambda: worker.metrics()["cdm_classes", "held"] == 1)
    dependence, unwatched = (fields["warning"] for fields in worker.events("class warning"))
    assert "stride" in dependence
    assert "3 of 18 features are unwatched" in unwatched


def test_a_calibrating_worker_is_alive_and_has_not_joined_the_group(rig, monkeypatch):
    gate = Gate("calibrating")

    def endless(_, progress):
        gate.hold()
        while True:
            progress(0.5)

    monkeypatch.setattr(run, "prepare_thresholds", endless)
    worker = rig.start(gate)
    gate.wait_until_reached()
    assert (worker.get("/healthz"), worker.get("/readyz")) == ((200, "ok\n"), (503, "computing thresholds\n"))
    assert rig.settings.group_id not in [
        g.group_id for g in rig.kafka.admin.list_consumer_groups().result().valid
    ]
    gate.open()
    worker.stop()


def test_a_worker_outlives_the_broker_and_can_be_stopped_without_it(new_rig, monkeypatch):
    monkeypatch.setattr(health, "_GRACE_S", 1)
    monkeypatch.setattr(transactions, "_CALL_TIMEOUT_S", 1)
    monkeypatch.setattr(watch, "_PATIENCE_S", 1)
    # A lone broker that fences itself can lose transaction markers, which no client can mend.
    with own_broker({"broker.session.timeout.ms": 600_000}) as cluster:
        kafka = Kafka(cluster.bootstrap)
        rigs = [new_rig(1, on=kafka, kafka={"transaction.timeout.ms": "200000"}) for _ in range(2)]
        stayer, leaver = workers = [rig.start(Gate("offsets sent")) for rig in rigs]
        for rig, worker in zip(rigs, workers, strict=True):
            rig.feed()
            worker.gate.wait_until_reached()
        with cluster.nodes[0].frozen():
            leaver.stopping.set()
            for worker in workers:
                worker.gate.open()
            wait_for(lambda: "check the brokers" in stayer.get("/readyz")[1])
            assert stayer.get("/healthz") == (200, "ok\n")
            leaver.stop()
        wait_for(lambda: stayer.get("/readyz") == (200, "ok\n"))
        rigs[0].assert_exactly_once(stayer)
        stayer.stop()
