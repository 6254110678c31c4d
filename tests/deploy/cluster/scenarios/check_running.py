"""One release with a subscriber and Prometheus. Each scenario but the last leaves it healthy."""

import json
import time

import pytest

from tests.deploy import queries
from tests.deploy.cluster import streams
from tests.deploy.cluster.kube import Release, container, is_ready, name, until
from tests.deploy.cluster.prometheus import Prometheus

JOB = "import json, sys; print('retrained', json.load(sys.stdin)['label'])"


@pytest.fixture(scope="module")
def release(shared_namespace, values):
    own = values(shared_namespace) | {
        "retraining": {"enabled": True, "probes": True, "command": ["python", "-c", JOB]},
        "serviceMonitor": {"enabled": True, "interval": "3s"},
        "prometheusRule": {"enabled": True, "unreadySeconds": 15},
        "dashboard": {"enabled": True},
        "networkPolicy": {"enabled": True},
    }
    own["settings"]["detector"] = "ranks"
    own["extraEnv"] = [{"name": "NUMBA_DEBUG_CACHE", "value": "1"}]
    release = Release(shared_namespace, own)
    release.deploy()
    return release


@pytest.fixture(scope="module")
def prometheus(release, tmp_path_factory):
    with Prometheus(release.namespace, tmp_path_factory.mktemp("prometheus")) as prometheus:
        yield prometheus


@pytest.fixture
def healthy(release, prometheus):
    def quiet():
        try:
            ready = prometheus.query("cdm_ready == 1")
        except OSError:  # still starting
            return False
        return len(ready) == 3 and not prometheus.query('ALERTS{alertname=~".*(Unready|Ready)"}')

    release.ready_workers(2)
    until(quiet, "Prometheus to see a healthy release")


def drift_and_wait(release, kafka, label):
    def alerts():
        return [alert for alert in kafka.alerts(settings) if alert["label"] == label]

    settings = release.settings()
    kafka.send(settings.samples_topic, streams.records(label, streams.drifting(label)))
    until(alerts, f"the alert of {label}")
    kafka.wait_until_processed(settings)
    assert len(alerts()) == 1


def lives(pods):
    return {name(pod): container(pod)["restartCount"] for pod in pods}


def test_it_installs_where_pod_security_is_restricted_and_passes_helm_test(release):
    refused = release.namespace.kubectl("run", "plain", "--image=none", "--dry-run=server", succeeds=False)
    assert 'violates PodSecurity "restricted' in refused
    assert "A worker is ready." in release.namespace.helm("test", release.name)
    assert set(lives(release.namespace.pods()).values()) == {0}


def test_a_drift_gives_one_alert_and_one_retraining_job(release, kafka, prometheus, healthy):
    assert not prometheus.firing("CdmDrift")
    drift_and_wait(release, kafka, "gear")
    until(lambda: prometheus.query("cdm_alerts_handled_total == 1"), "the job")
    log = release.namespace.kubectl("logs", "deployment/drift-cdm-retraining")
    assert log.count("retrained gear") == 1
    prometheus.wait_until_firing("CdmDrift")
    for worker in release.namespace.pods("worker"):
        log = release.namespace.kubectl("logs", name(worker))
        assert "[cache] data loaded" in log
        assert "[cache] data saved" not in log, "the worker had to compile a kernel"


def test_prometheus_answers_every_query_of_the_dashboard(release, prometheus, healthy):
    (config,) = (found for found in release.namespace.items("configmaps") if "dashboard" in name(found))
    (text,) = config["data"].values()
    answers = {
        panel["title"]: [
            prometheus.query(queries.as_prometheus_gets_it(t["expr"], 120)) for t in panel["targets"]
        ]
        for panel in json.loads(text)["panels"]
    }
    assert [series["value"][1] for (series,) in answers["Workers"]] == ["2", "2"]
    assert all(answers["Alerts"] + answers["Retraining now"] + answers["Attempts of retraining jobs"])


def test_a_rule_fires_while_kafka_is_stopped_and_its_return_needs_no_pod_restart(
    release, broker, kafka, prometheus, healthy
):
    before, (node,) = lives(release.namespace.pods()), broker.nodes
    kafka.send(release.settings().samples_topic, streams.records("steady", streams.drifting("steady")[:300]))
    node.stop()
    try:
        prometheus.wait_until_firing("CdmNoWorkerReady")
        assert "No worker is ready" in release.namespace.helm("test", release.name, succeeds=False)
    finally:
        node.start()
        node.wait_until_ready()
    drift_and_wait(release, kafka, "after the restart")
    until(lambda: all(map(is_ready, release.namespace.pods())), "every pod to be ready")
    until(lambda: not prometheus.firing("CdmNoWorkerReady"), "the rule to clear")
    assert lives(release.namespace.pods()) == before


def test_a_bad_upgrade_fires_a_rule_and_leaves_the_old_workers_able_to_restart(
    release, kafka, prometheus, healthy
):
    def crashing():
        return [name(pod) for pod in namespace.pods("worker") if container(pod)["restartCount"] >= 2]

    def replaced():
        ready = {name(pod) for pod in namespace.pods("worker") if is_ready(pod)}
        return len(ready) == 2 and name(old) not in ready

    namespace, (old, _) = release.namespace, release.ready_workers(2)
    drift_and_wait(release, kafka, "before the mistake")  # so that the state knows its samples topic
    release.deploy("--wait=hookOnly", topics={"samples": f"{namespace.name}.smaples"})
    (bad,) = until(crashing, "the new worker to crash in a loop")
    until(lambda: bad in str(prometheus.firing("CdmWorkerUnready")), "a rule to name it")
    namespace.kubectl("delete", "pod", name(old))
    until(replaced, "the old worker's replacement")
    namespace.kubectl("rollout", "undo", "deployment/drift-cdm")
    release.ready_workers(2)
    drift_and_wait(release, kafka, "after the mistake")
    release.deploy("--force-conflicts")


def test_a_rule_fires_when_a_ready_worker_keeps_crashing(release, prometheus, healthy):
    def current():
        (pod,) = (pod for pod in release.namespace.pods("worker") if name(pod) == victim)
        return pod

    def started_at():
        return [s["value"][1] for s in prometheus.query(f'process_start_time_seconds{{pod="{victim}"}}')]

    victim, seen = name(release.ready_workers(2)[0]), []
    for _ in range(3):
        seen.append(until(lambda: started_at() not in seen and started_at(), "the worker's scrape"))
        before = container(current())["restartCount"]
        # Process 1 hands the signal on, and the worker has no handler for it.
        release.namespace.kubectl(
            "exec", victim, "--", "sh", "-c", "(sleep 1; kill -USR2 1) >/dev/null 2>&1 &"
        )
        until(lambda n=before: container(current())["restartCount"] > n, "the worker's restart")
    until(lambda: victim in str(prometheus.firing("CdmCrashLoop")), "CdmCrashLoop to name it")


@pytest.mark.parametrize("component", ["worker", "retraining"])
def test_a_pod_deleted_while_it_starts_is_gone_in_ten_seconds(release, component, capsys):
    def names():
        return set(map(name, namespace.pods(component)))

    def starting():
        return [
            p for p in namespace.pods(component) if name(p) not in old and "running" in container(p)["state"]
        ]

    namespace = release.namespace
    old = names()
    namespace.kubectl("delete", "pod", min(old), "--wait=false")
    (pod,) = until(starting, "a new pod's process")
    namespace.kubectl("delete", "pod", name(pod), "--wait=false")
    asked = time.monotonic()
    until(lambda: name(pod) not in names(), "the pod to go")
    took = time.monotonic() - asked
    with capsys.disabled():
        print(f" gone in {took:.1f} s ", end="")
    assert not container(pod)["ready"]
    assert took < 10


def test_uninstalling_leaves_no_pod_or_job(release):
    release.namespace.helm("uninstall", release.name)
    release.namespace.wait_until_empty()
