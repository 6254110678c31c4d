import threading

import numpy as np
import pytest
from prometheus_client.parser import text_string_to_metric_families

from cdm import CDM
from tests.integration.service.threads import get
from worker.runtime import health as health_module
from worker.runtime.health import Health, Stopped
from worker.runtime.probes import serving
from worker.service.metrics import Metrics
from worker.settings import Settings


@pytest.fixture
def health():
    return Health(threading.Event())


@pytest.fixture
def metrics():
    return Metrics(max_classes=2)


@pytest.fixture
def port(health, metrics):
    with serving(Settings(http_host="127.0.0.1", http_port=0), health, metrics.registry) as port:
        yield port


def test_a_loop_that_stands_still_is_not_alive(port, monkeypatch):
    assert get(port, "/healthz")[0] == 200
    monkeypatch.setattr(health_module, "_STALL_S", 0)
    assert get(port, "/healthz")[0] == 503


def test_readiness_says_what_is_missing(port, health):
    assert get(port, "/readyz") == (503, "starting\n")
    health.busy_with = None
    assert get(port, "/readyz?verbose") == (200, "ok\n")
    health.stop.set()
    assert get(port, "/readyz") == (503, "stopping\n")
    assert get(port, "/")[0] == 404


def test_a_stop_ends_idle_waits_at_once_and_leaves_a_commit_some_time(health):
    health.stop.set()
    health.beat_or_give_up()
    with pytest.raises(Stopped):
        health.beat_or_stop()


def test_class_gauges_are_capped_across_partitions_and_keep_odd_labels(port, metrics):
    odd = 'a"} 1\n\\'
    monitor = CDM()
    monitor.update(np.random.default_rng(0).normal(size=(302, 2)), [odd] * 300 + ["y", "z"])
    classes = list(monitor.status())
    for partition in (0, 1):
        metrics.partitions.set_classes(partition, classes)
    families = {
        family.name: family.samples for family in text_string_to_metric_families(get(port, "/metrics")[1])
    }
    ratio = classes[0].statistic / classes[0].threshold
    assert [(s.labels["label"], s.value) for s in families["cdm_class_statistic_ratio"]] == [(odd, ratio)] * 2
    assert len(families["cdm_class_learning"]) == 2
    assert {s.labels["phase"]: s.value for s in families["cdm_classes"]} == {
        "learning": 4,
        "monitoring": 2,
        "held": 0,
    }
