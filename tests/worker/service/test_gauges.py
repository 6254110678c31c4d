import dataclasses
from unittest.mock import Mock

import numpy as np
from prometheus_client import generate_latest

from cdm import CDM
from cdm.status import BrokenFeature
from tests.worker.processor.test_model import SETTINGS, packed
from tests.worker.streams import lists, run, shifting_rows
from worker.service.metrics import Metrics
from worker.service.survey import Survey


def status(label, **changes):
    [found] = run(SETTINGS, lists(shifting_rows(20)))[0].status()
    return dataclasses.replace(found, label=label, **changes)


def series(metrics, name):
    families = metrics.registry.collect()
    return {
        tuple(s.labels.values()): s.value for family in families for s in family.samples if s.name == name
    }


def test_idle_copies_of_a_pushed_reference_are_not_counted():
    metrics = Metrics(100)
    metrics.partitions.set_classes(0, [status("a"), status("b"), status("c", seen=0)])
    metrics.partitions.set_classes(1, [status("a", seen=0), status("b", seen=0), status("c")])
    assert sum(series(metrics, "cdm_classes").values()) == 3
    assert set(series(metrics, "cdm_class_learning")) == {("a", "0"), ("b", "0"), ("c", "1")}


def test_ids_do_not_displace_real_classes_from_the_limited_series():
    metrics = Metrics(1)
    metrics.partitions.set_classes(0, [status("0a1f", seen=1), status("real")])
    assert set(series(metrics, "cdm_class_learning")) == {("real", "0")}


def test_control_characters_are_escaped_without_repeating_a_series():
    metrics, broken = Metrics(100), (BrokenFeature("bell\a", "blank", None),)
    metrics.partitions.set_classes(0, [status("é\x1b[2J\r", broken=broken), status("é\\x1b[2J\\r")])
    lines = generate_latest(metrics.registry).decode().split("\n")
    assert all(line.isprintable() for line in lines)
    assert len(set(lines)) == len(lines)
    assert set(series(metrics, "cdm_class_learning")) == {("é\\x1b[2J\\r", "0")}


def test_broken_features_show_while_they_are_broken_within_the_limit_on_series():
    metrics, broken = Metrics(2), tuple(BrokenFeature(name, "stuck", 5) for name in "xyz")
    metrics.partitions.set_classes(3, [status("a", broken=broken)])
    assert series(metrics, "cdm_broken_features") == {(): 3}
    assert series(metrics, "cdm_feature_broken") == {("a", "3", "x", "stuck"): 1, ("a", "3", "y", "stuck"): 1}
    metrics.partitions.set_classes(3, [status("a")])
    assert (series(metrics, "cdm_broken_features"), series(metrics, "cdm_feature_broken")) == ({(): 0}, {})


def test_the_model_shows_while_the_worker_owns_its_partition():
    metrics, model = Metrics(2), run(SETTINGS, packed(1000))[0].monitors.model.status()
    metrics.partitions.set_monitors(0, 0.0, model)
    rates, paces = series(metrics, "cdm_model_error_rate"), series(metrics, "cdm_model_budget_spent_per_day")
    assert rates["v1",] < series(metrics, "cdm_model_error_target")[()] < rates["v2",]
    # A sample a minute, against a budget of 30.
    assert paces["v1",] < 0 < paces["v2",] / (1440 * (rates["v2",] - 0.1) / 30) < 1.05
    assert len(series(metrics, "cdm_model_class_share")) == 4
    metrics.partitions.forget(0)
    assert series(metrics, "cdm_model_error_rate") == {}


def test_a_partition_that_is_only_behind_has_no_stopped_class():
    def task(partition, label, start):
        monitor, times = CDM(), np.datetime64(start) + np.arange(100).astype("m8[m]")
        monitor.update(np.zeros((100, 1)), [label] * 100, times=times)
        monitors = Mock(
            statuses=monitor.status, new_classes=Mock(total=0, limit=1), model=Mock(status=lambda: None)
        )
        state = {"changed_since_survey": True, "has_uncommitted": False, "dismissals": None}
        return Mock(partition=partition, processor=Mock(monitors=monitors, problems=list), **state)

    for lag, stopped in ((5000, 0), (0, 1)):
        metrics = Metrics(100)
        survey = Survey(metrics)
        survey.lags = {0: lag, 1: 0}
        survey.look_at([task(0, "early", "2026-01-01"), task(1, "late", "2026-06-01")])
        assert series(metrics, "cdm_class_warnings").get(("stopped",), 0) == stopped
