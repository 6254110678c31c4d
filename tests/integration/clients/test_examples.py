import ast
import io
import json
import os
import runpy
import shlex
import sys
from pathlib import Path
from unittest import mock

import numpy as np
import pytest

from tests.broker import kafka_classpath
from tests.broker.node import JAVA
from tests.integration.clients.job_inputs import START_MS, alert_at
from tests.integration.clients.streams import essence, gaussian, write_table
from tests.integration.conftest import kafka_or_skip
from tests.integration.in_process import invoke, process_all, running_worker
from tests.integration.processes import ROOT, environment
from worker.wire.alerts import encode_alert
from worker.wire.outcomes import OUTCOME_HEADERS, OUTCOMES_KEY

EXAMPLES = ROOT / "examples"


released_jobs = pytest.mark.parametrize(
    "script", [Path(__file__).with_name(f"retrain_of_release_{n}.py") for n in (1, 2)], ids=["1", "2"]
)


@released_jobs
def test_a_released_job_refits_the_drifted_class_and_puts_it_back_under_watch(kafka, cdm, tmp_path, script):
    settings, label = kafka.fresh(1, after_drift="hold"), "../pump"
    job = shlex.join([sys.executable, str(script), "models"])

    def retrain(group):
        group = f"{settings.group_id}-{group}"
        run = ("alerts", "--group", group, "--exec", job, "--attempts", 1, "--no-follow")
        return cdm.run(*run, settings=settings)

    labels, rows = gaussian([label, "fan"], 1000, shifted=label, after=400)
    later = gaussian([label], 300, seed=1, shifted=label)
    with running_worker(kafka, settings) as catch_up:
        invoke("produce", write_table(tmp_path / "t.csv", labels, rows), settings=settings)
        kafka.send(settings.samples_topic, [b"junk"])
        catch_up()
        retrain("first")
        invoke("produce", write_table(tmp_path / "t.csv", *later), settings=settings)
        catch_up()

    [alert] = kafka.alerts(settings)
    [model] = [json.loads(path.read_text()) for path in (tmp_path / "models").iterdir()]
    since_change = rows[alert["since_offset"] :: 2]
    assert (model["label"], model["alert"], model["samples"]) == (label, alert["id"], len(since_change))
    assert np.allclose(model["mean"], since_change.mean(axis=0))
    pump = invoke("status", "--json", settings=settings).json()[0]
    assert (pump["label"], pump["phase"], pump["epoch"], pump["samples"]) == (label, "monitoring", 1, 300)

    ends = kafka.end_offsets(settings.samples_topic)
    assert "handled already" in retrain("second").stderr
    assert kafka.end_offsets(settings.samples_topic) == ends


@released_jobs
def test_a_released_job_takes_alerts_of_every_kind(kafka, tmp_path, monkeypatch, script):
    settings = kafka.fresh(2, time_field="ts")
    samples = [{"label": "a", "ts": START_MS + i, "features": [i]} for i in range(100)]
    kafka.send(settings.samples_topic, [{"value": json.dumps(sample), "partition": 0} for sample in samples])
    outcomes = {"key": OUTCOMES_KEY, "value": b"", "headers": OUTCOME_HEADERS, "partition": 1}
    kafka.send(settings.samples_topic, [outcomes])
    times = {"timestamp": START_MS + 99, "since_timestamp": START_MS + 60}
    alerts = [alert_at(99, 60, settings.samples_topic, kind="break", **times)]
    alerts += [
        alert_at(0, 0, settings.samples_topic, kind=kind, partition=1, **times)
        for kind in ("budget", "shares")
    ]
    fitted = []
    for alert in alerts:
        monkeypatch.setattr(sys, "argv", [str(script), str(tmp_path / alert.kind)])
        monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(encode_alert(alert))))
        with mock.patch.dict(os.environ, environment(settings), clear=True):
            runpy.run_path(str(script), run_name="__main__")
        fitted += [json.loads(path.read_text())["samples"] for path in (tmp_path / alert.kind).glob("*")]
    # Release 1's job reads the alert's partition itself, and finds only outcomes there.
    assert fitted == ([40] if "1" in script.stem else [40, 40, 40])


def test_the_retraining_job_uses_only_the_stable_interface():
    nodes = list(ast.walk(ast.parse((EXAMPLES / "retrain.py").read_text())))
    modules = {node.module for node in nodes if isinstance(node, ast.ImportFrom)}
    modules |= {name.name for node in nodes if isinstance(node, ast.Import) for name in node.names}
    assert {name for name in modules if name.split(".")[0] in ("cdm", "worker")} == {"worker.jobs"}


def test_the_java_producer_agrees_with_ours_on_partitions_and_alerts(kafka, cdm, tmp_path):
    with kafka_or_skip():
        java = [*JAVA, "-cp", kafka_classpath(), EXAMPLES / "SampleProducer.java"]
    settings = kafka.fresh(4)
    labels, rows = gaussian(["pump", "café", "a\\b", "7", "fan"], 400, shifted="café", after=300)
    rows[::13, 2] = np.nan
    table = write_table(tmp_path / "t.csv", labels, np.where(np.isnan(rows), "", rows.astype(object)))
    producer = cdm.spawn(
        "sh", "-c", 'exec "$@" < t.csv', "sh", *java, kafka.bootstrap, settings.samples_topic
    )
    assert producer.wait() == 0
    process_all(kafka, settings)
    alerts = kafka.alerts(settings)
    assert "café" in [alert["label"] for alert in alerts]
    assert essence(alerts) == essence(invoke("backtest", table, "--json").json())

    invoke("produce", table, settings=settings)
    assert len({(record.key(), record.partition()) for record in kafka.read(settings.samples_topic)}) == 5
