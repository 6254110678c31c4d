"""When a change began, and that one change gives one alert."""

import dataclasses

import numpy as np
import pytest

from benchmarks.false_alarms.breaks import step_in_a_cycle
from cdm import CDM
from cdm.engine.class_monitors import ClassMonitors
from cdm.engine.loop import TRACE, EngineBatch
from cdm.method import Method

START = np.datetime64("2026-05-03T00:00", "ms")


def minutes(count):
    return START + np.arange(count) * np.timedelta64(1, "m")


@pytest.mark.parametrize(("sigmas", "day"), [(1, 3.5), (3, 3.5), (2, 6)])
def test_a_step_within_a_window_is_dated_and_alerts_once(sigmas, day):
    errors, alerts = np.transpose([step_in_a_cycle(seed, sigmas, day) for seed in range(12)])
    assert np.mean(errors <= 0.1) >= 0.8
    assert np.sum(alerts > 1) <= 1


def test_the_next_reference_holds_only_rows_after_the_change():
    rows = np.arange(9000)
    X = np.random.default_rng(0).normal(size=(9000, 2))
    X[:, 0] += 2 * np.sin(rows / 20)
    X[3500:, 1] += 50
    monitor = CDM(detector="ranks", window=1000, min_shift=0.3)
    (drift,) = monitor.update(X, [0] * 9000)
    assert 300 < drift.since_samples < 700
    assert drift.features[0].after == pytest.approx(50, abs=0.5)
    state = monitor._monitors.classes[0]
    assert state.rows(state.reference)[:, 1].min() > 40


def test_a_large_change_is_not_dated_by_a_statistic_that_was_already_rising():
    for seed in range(30):
        X = np.random.default_rng(seed).normal(size=(2000, 3))
        X[1500:] = np.nan
        drift = CDM(detector="ranks", window=360, min_shift=0.3).update(X, [0] * 2000)[0]
        assert abs(drift.since_position - 1500) <= 36


@pytest.mark.parametrize(
    "options",
    [{}, {"detector": "combined"}, {"detector": "ranks"}, {"alert_on": "errors"}, {"window": "6h"}],
    ids=str,
)
def test_since_timestamp_is_the_time_of_the_first_sample_after_the_change(options):
    rng, after = np.random.default_rng(0), np.arange(4000) >= 2000
    X, y = rng.normal(size=(4000, 2)) + 2 * after[:, None], rng.integers(2, size=4000)
    predictions = y + (rng.random(4000) < 0.05 + 0.5 * after)
    drifts = CDM(**options).update(X, y, times=minutes(4000), predictions=predictions)
    assert len(drifts) >= 2
    for drift in drifts:
        assert drift.since_timestamp == minutes(4000)[drift.since_position].astype(int)
        assert " since 4 May 2026 " in drift.summary
    assert CDM().update(X, y)[0].since_timestamp is None


def stepped_batch(rows=slice(None)):
    numbers = np.arange(6000)
    X = np.random.default_rng(0).normal(size=(6000, 2))
    X[:, 0] += 2 * np.sin(numbers / 20)
    X[3500:, 1] += 5
    return EngineBatch(0 * numbers[rows], 2 * numbers[rows], X.ravel(), numbers[rows], 1000 * numbers[rows])


def one_class():
    monitors = ClassMonitors(Method(detector="ranks", window=1000, min_shift=0.3), 1e5)
    monitors.add("a", 2, None)
    return monitors


@pytest.mark.parametrize("saved_at", [2500, 3200, 3800])
def test_a_window_that_was_saved_without_marks_or_times_goes_on_to_its_alert(saved_at):
    whole, first, second = one_class().update(stepped_batch()), one_class(), one_class()
    first.update(stepped_batch(slice(saved_at)))
    second.forget(["a"])
    second.restore(dataclasses.replace(first.snapshot(0), extra=b"", history=b""), None)
    (drift,) = second.update(stepped_batch(slice(saved_at, None)))
    assert (drift.index + saved_at, drift.shift) == (whole[0].index, whole[0].shift)
    assert abs(drift.since_position - 3500) < 500


def test_a_trace_has_the_shift_of_each_window_that_ends():
    monitors, trace = one_class(), np.zeros(6000, TRACE)
    (drift,) = monitors.update(stepped_batch(), trace)
    assert trace["shift"][drift.index] == pytest.approx(drift.shift, abs=1e-4)
    dismissed = np.delete(trace["shift"], drift.index)
    assert np.count_nonzero(dismissed) == monitors.status(0).dismissals > 0
    assert dismissed.max() < 0.3
