"""One release's pods, run as processes from their rendered commands and environments, on real Kafka."""

import contextlib
import json
import sys
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from prometheus_client.parser import text_string_to_metric_families

from tests.broker import reserve_port
from tests.deploy import kubelet, queries
from tests.integration.processes import Cdm
from tests.integration.waiting import wait_for
from worker.settings import Settings
from worker.wire.samples import encode_sample

# Would be run or changed, if the shell or Kubernetes took it for anything but text.
AWKWARD_WORD = "it's $(CDM_BINS) `false` $$ \"; *"
JOB = "import json, sys; print('job', json.dumps([sys.argv[1], json.load(sys.stdin)['id']]))"


def samples():
    """Class `moves` drifts once, and is monitored again by the end."""
    rows = np.random.default_rng(0).normal(size=(2, 800, 3))
    rows[1, 400:, 0] += 5
    for label, table in zip(("steady", "moves"), rows, strict=True):
        yield from (
            {"key": label, "value": encode_sample(label, row, others={"said": label})}
            for row in table.tolist()
        )


@pytest.fixture(scope="module")
def live(helm, kafka, tmp_path_factory):
    names = kafka.settings()  # its prefix has the topics deleted afterwards
    release = helm.render(
        namespace=names.group_id,
        kafka={"bootstrapServers": kafka.bootstrap, "properties": {"fetch.max.bytes": 10_000_000}},
        topics={"samples": names.samples_topic, "partitions": 2, "replicationFactor": 1},
        settings={"arl0": 1_000_000, "detector": "combined", "stride": "auto", "brokerTimeoutS": 60}
        | {"predictionField": "said", "httpHost": "127.0.0.1", "httpPort": reserve_port()},
        retraining={"enabled": True, "command": [sys.executable, "-c", JOB, AWKWARD_WORD]},
        ingest={"enabled": True, "topic": f"{names.group_id}-own"},
        backtest={"enabled": True, "args": ["--json", "--from", "1d"]},
        **{extra: {"enabled": True} for extra in ("serviceMonitor", "prometheusRule", "dashboard")},
    )
    own = ("group_id", "samples_topic", "state_topic", "alerts_topic", "dead_letter_topic")
    settings = Settings(**{name: release.variables()[f"CDM_{name.upper()}"] for name in own})
    with Cdm(tmp_path_factory.mktemp("pods")) as cdm:
        hook = kubelet.start(cdm, release, "topics")
        assert hook.wait() == 0, str(hook)
        worker = kubelet.start(cdm, release, "worker")
        assert kafka.partitions(settings.samples_topic) == [0, 1]
        worker.wait_for_output("starting")  # by when the new partitions have leaders
        kafka.send(settings.samples_topic, samples())
        kafka.wait_until_processed(settings, worker)
        yield SimpleNamespace(
            own_topic=f"{names.group_id}-own",
            release=release,
            cdm=cdm,
            worker=worker,
            alerts=kafka.alerts(settings),
        )


def test_the_rendered_worker_alerts_with_the_rendered_settings(live):
    (alert,) = live.alerts
    assert (alert["label"], alert["arl0"], alert["detector"]) == ("moves", 1_000_000, "scan")


@pytest.mark.parametrize("probe", ["startupProbe", "livenessProbe", "readinessProbe"])
def test_the_rendered_probes_pass(live, probe):
    endpoint = live.release.container("worker")[probe]["httpGet"]
    assert wait_for(lambda: kubelet.worker_get(live.release, endpoint), probe) == "ok\n"
    assert kubelet.worker_get(live.release, endpoint | {"path": "/elsewhere"}) is None


def assert_exports_what_is_queried(release, component, port):
    (endpoint,) = release.one("ServiceMonitor")["spec"]["endpoints"]
    job = f'job="{release.one("Service", component)["metadata"]["name"]}"'
    own = [query for query in queries.all_queries(release) if job in query]
    wanted = set().union(*map(queries.metrics_named, own)) - {"up"}
    labels = {}

    def exported():  # some gauges are refreshed now and then, and come last
        families = text_string_to_metric_families(kubelet.http_get(port, endpoint["path"]) or "")
        labels.update({sample.name: set(sample.labels) for family in families for sample in family.samples})
        return wanted <= set(labels)

    with contextlib.suppress(AssertionError):
        wait_for(exported)
    assert own
    assert wanted - set(labels) == set()
    for query in own:
        known = {"namespace", "job", "pod"}.union(*(labels.get(m, ()) for m in queries.metrics_named(query)))
        assert queries.labels_grouped_by(query) <= known


def test_the_worker_exports_every_metric_and_label_of_the_rules_and_dashboard(live, helm, kafka):
    """The model's metrics and a broken feature's exist only with their settings and samples."""
    names, port = kafka.settings(), reserve_port()
    release = helm.render(
        namespace=names.group_id,
        kafka={"bootstrapServers": kafka.bootstrap},
        topics={"samples": names.samples_topic, "partitions": 1, "replicationFactor": 1},
        settings={"detector": "ranks", "window": 1000, "breaks": True, "brokerTimeoutS": 60}
        | {"errorTarget": 0.1, "errorBudget": 50, "shareChange": 2, "predictionField": "said"}
        | {"httpHost": "127.0.0.1", "httpPort": port},
        **{extra: {"enabled": True} for extra in ("serviceMonitor", "prometheusRule", "dashboard")},
    )
    rows = np.random.default_rng(0).normal(size=(3300, 2))
    rows[3000:, 0] *= 60
    table = pd.DataFrame(rows, columns=["x", "y"]).assign(label="a", said="a")
    table.to_csv(live.cdm.folder / "broken.csv", index=False)
    assert kubelet.start(live.cdm, release, "topics").wait() == 0
    worker = kubelet.start(live.cdm, release, "worker")
    assert live.cdm.start("produce", "broken.csv", env=release.variables()).wait() == 0
    assert_exports_what_is_queried(release, "worker", port)
    assert worker.stop() == 0


def test_the_subscriber_runs_the_command_word_for_word_with_the_alert(live):
    subscriber = kubelet.start(live.cdm, live.release, "retraining", port := reserve_port())
    subscriber.wait_for_output(f"job {json.dumps([AWKWARD_WORD, live.alerts[0]['id']])}")
    assert_exports_what_is_queried(live.release, "retraining", port)
    assert subscriber.stop() == 0


def test_the_rendered_ingest_runs_and_exports_what_is_queried(live, kafka):
    kafka.create_topic(live.own_topic)
    ingest = kubelet.start(live.cdm, live.release, "ingest", port := reserve_port())
    readiness = live.release.container("ingest")["readinessProbe"]["httpGet"]
    wait_for(lambda: ingest.assert_running() or kubelet.http_get(port, readiness["path"]), "readiness")
    assert_exports_what_is_queried(live.release, "ingest", port)
    assert ingest.stop() == 0


def test_the_backtest_job_finds_the_workers_alerts(live):
    job = kubelet.start(live.cdm, live.release, "backtest")
    assert job.wait() == 0, str(job)
    assert job.json() == live.alerts
