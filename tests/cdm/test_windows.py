"""`window` and `min_shift`: an alert is a change that is large and has lasted."""

import dataclasses
import itertools
import pickle
from datetime import timedelta

import numpy as np
import pandas as pd
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from cdm import CDM
from cdm.engine.comparison import chance_shift, shifts

START, DAY = np.datetime64("2026-01-05", "ms"), np.timedelta64(86_400_000, "ms")
WEEKLY = {"detector": "ranks", "window": "7d", "min_shift": 0.3}


def cycles(days=70, a_day=240, seed=0):
    """Load follows the time of day, and basket the day of the week."""
    rng, day = np.random.default_rng(seed), np.arange(days * a_day) / a_day
    X = pd.DataFrame(rng.normal(size=(len(day), 3)), columns=["load", "basket", "age"])
    X["load"] += 2 * np.sin(2 * np.pi * day)
    X["basket"] += 2 * (day % 7 >= 5)
    return X, day


def watch(X, day, monitor=None, times=None):
    monitor = monitor or CDM(**WEEKLY)
    drifts = monitor.update(X, [0] * len(X), times=START + day * DAY if times is None else times)
    return drifts, monitor.status()[0]


def test_cycles_raise_alarms_and_a_window_dismisses_them():
    X, day = cycles()
    assert len(CDM(detector="ranks").update(X, [0] * len(X))) > 10
    drifts, status = watch(X, day)
    assert (drifts, status.epoch, status.warnings) == ([], 0, ())
    assert status.dismissals > 5


@pytest.mark.parametrize("detector", ["qt-ewma", "combined", "ranks"])
@pytest.mark.parametrize("start", [20, 23.5, 27])
def test_a_one_day_glitch_is_dismissed_and_a_lasting_change_is_not(detector, start):
    X, day = cycles()
    glitch, lasting = (
        X.assign(age=X["age"] + 10 * ((day >= start) & (day < end))) for end in (start + 1, 99)
    )
    assert watch(glitch, day, CDM(**WEEKLY | {"detector": detector}))[0] == []
    drift = watch(lasting, day, CDM(**WEEKLY | {"detector": detector}))[0][0]
    assert start + 2 < day[drift.index] < start + 15
    assert (drift.features[0].name, drift.features[0].direction, drift.shift >= 0.3) == ("age", "up", True)


def test_the_phases_follow_the_window_and_the_candidate_is_the_new_reference():
    X = np.random.default_rng(0).normal(size=(5000, 2))
    X[2000:, 1] = 3 * X[2000:, 1] + 50
    monitor, seen, drifts = CDM(detector="ranks", window=1000, arl0=1e7), [], []
    for start in range(0, 5000, 100):
        drifts += [(start, drift) for drift in monitor.update(X[start : start + 100], [0] * 100)]
        seen.append((monitor.status()[0].phase, monitor.status()[0].epoch))
    runs = [(*key, len(list(group))) for key, group in itertools.groupby(seen)]
    assert runs == [("learning", 0, 9), ("monitoring", 0, 11), ("confirming", 0, 10), ("monitoring", 1, 20)]
    ((start, drift),) = drifts
    assert (drift.since_position, drift.since_position + drift.since_samples) == (
        2000,
        start + drift.index + 1,
    )
    assert (drift.shift, drift.features[0].before, drift.features[0].after) == pytest.approx(
        (1, 0, 50), abs=0.7
    )


def test_an_onset_is_never_dated_before_a_dismissed_window():
    for seed in range(6):
        X, day = cycles(seed=seed)
        X.loc[day > 30, "age"] += 5
        drift = watch(X, day)[0][0]
        assert drift.index - drift.since_position < drift.since_samples + 8


def test_a_confirmed_drift_is_held_if_asked():
    X = np.random.default_rng(0).normal(size=(3000, 1)) + 5 * (np.arange(3000) // 1000)[:, None]
    monitor = CDM(window=300, after_drift="hold")
    assert (len(monitor.update(X, [0] * 3000)), monitor.status()[0].phase) == (1, "held")


@pytest.mark.parametrize(("sigmas", "alerts"), [(0.4, 0), (1.5, 1)])
def test_min_shift_alone_dismisses_a_small_change(sigmas, alerts):
    X = np.random.default_rng(0).normal(size=(6000, 1))
    X[2000:] += sigmas
    monitor = CDM(detector="ranks", min_shift=0.35)
    assert len(monitor.update(X, [0] * 6000)) == alerts
    assert (monitor.status()[0].dismissals > 0) != alerts


def test_a_change_of_correlation_is_confirmed_by_the_trees_bin():
    X = np.random.default_rng(0).normal(size=(4000, 8))
    X[1000:] = X[1000:, :1]
    assert CDM(detector="ranks", window=400).update(X, [0] * 4000)[0].shift > 0.3


@pytest.mark.parametrize(
    ("change", "expected"),
    [
        (lambda x: x * 60, ("spread", 1, 60, None)),
        (lambda x: x.mask(x.index % 2 == 0), ("more missing", 0, 0.5, None)),
        (lambda x: x.astype(object).mask(x.index % 2 == 0, "n/a"), ("categories", 0, 0.5, "n/a")),
    ],
)
def test_a_confirmed_change_is_told_from_real_rows(change, expected):
    x = pd.Series(np.random.default_rng(0).normal(size=3000))
    (drift,) = CDM(detector="ranks", window=500).update(
        pd.concat([x[:1500], change(x[1500:])]).to_frame("x"), [0] * 3000
    )
    (moved,) = drift.features
    assert (moved.direction, moved.category) == (expected[0], expected[3])
    assert (moved.before, moved.after) == pytest.approx(expected[1:3], rel=0.25)


def test_the_shift_is_the_largest_change_of_share_in_any_range():
    rng = np.random.default_rng(0)
    before, after = rng.poisson(3, (40, 1)).astype(float), rng.poisson(4, (30, 1)).astype(float)
    after[:3] = np.nan
    old, new = (np.nan_to_num(rows, nan=-1) for rows in (before, after))
    ranges = itertools.combinations_with_replacement(range(-1, 15), 2)
    changes = [abs(((old >= a) & (old <= b)).mean() - ((new >= a) & (new <= b)).mean()) for a, b in ranges]
    assert shifts(before, after)[0] == pytest.approx(max(changes))


@pytest.mark.parametrize("size", [32, 256])
def test_chance_confirms_no_more_than_one_alarm_in_a_hundred(size):
    moved = shifts(*np.random.default_rng(0).normal(size=(2, size, 4000)))
    assert (moved > chance_shift(size, 1)).mean() < 0.01 + 3.5 * (0.01 / 4000) ** 0.5


def test_the_kept_rows_are_spread_evenly_and_do_not_beat_against_a_cycle():
    rows = np.arange(100_000.0)
    monitor = CDM(window=100_000)
    monitor.update(np.column_stack([rows, rows % 8]), np.zeros(100_000))
    state = monitor._monitors.classes[0]
    places, phases = state.rows(state.reference).T
    for counts in (
        np.bincount((places // 12_500).astype(int), minlength=8),
        np.bincount(phases.astype(int), minlength=8),
    ):
        assert np.abs(counts - 32).max() < 3.5 * 32**0.5


def days_spent_learning(times):
    X, day = cycles(days=30)
    monitor = CDM(**WEEKLY)
    for start in range(0, len(X), 60):
        part = slice(start, start + 60)
        if watch(X[part], day[part], monitor, times[part])[1].phase != "learning":
            return day[start]
    return np.inf


@pytest.mark.parametrize("years", [-50, 80])
@pytest.mark.parametrize("rows", [[0], [1], [500], [500, 501], [0, 3]], ids=str)
def test_a_wild_timestamp_neither_closes_a_window_nor_holds_it_open(rows, years):
    times = START + cycles(days=30)[1] * DAY
    times[rows] += years * 365 * DAY
    assert days_spent_learning(times) == pytest.approx(7, abs=0.3)


def test_the_clock_comes_back_from_a_burst_of_wild_timestamps():
    X, day = cycles()
    times = START + day * DAY
    times[3000:3050] += 80 * 365 * DAY
    X.loc[day > 40, "age"] += 5
    assert 42 < day[watch(X, day, times=times)[0][0].index] < 55


def test_late_absent_and_equal_times_count_as_now():
    rng, day = np.random.default_rng(0), cycles(days=30)[1]
    late = START + (day - 20 * (rng.random(len(day)) < 0.2) * (day > 1)) * DAY
    absent = np.where(rng.random(len(day)) < 0.5, np.datetime64("NaT", "ms"), START + day * DAY)
    for times in (late, absent, START + np.floor(day) * DAY, START - 36_500 * DAY + day * DAY):
        assert days_spent_learning(times) == pytest.approx(7, abs=0.3)


def test_a_duration_needs_times():
    X, day = cycles(days=5)
    with pytest.raises(ValueError, match="no times to measure it by"):
        CDM(window="7d").update(X, [0] * len(X))
    for times in ([None] * len(X), np.full(len(X), START)):
        assert "no_times" in dict(watch(X, day, times=times)[1].concerns)


def test_a_window_has_one_spelling():
    windows = ("1w", "168h", timedelta(days=7), pd.Timedelta("7D"), np.timedelta64(7, "D"))
    assert {repr(CDM(window=window)) for window in windows} == {repr(CDM(window="7d"))}
    assert repr(CDM(window="500")) == repr(CDM(window=5e2)) == repr(CDM(window=np.int64(500)))


def test_a_supplied_reference_needs_no_window_and_auto_stride_yields_to_one():
    X, day = cycles()
    assert CDM(**WEEKLY).fit(X[:1680], [0] * 1680).status()[0].phase == "monitoring"
    status = watch(X, day, CDM(**WEEKLY, stride="auto"))[1]
    assert (status.stride, status.dismissals > 0) == (1, True)


@pytest.mark.parametrize(
    "options",
    [
        {"window": "2d"},
        {"window": 300, "alert_on": "errors"},
        {"min_shift": 0.3, "stride": 2},
        {},
        {"detector": "qt-ewma"},
    ],
    ids=str,
)
@settings(max_examples=6, phases=[Phase.generate])
@given(seed=st.integers(0, 3), cuts=st.lists(st.integers(0, 4800), max_size=12))
def test_any_split_and_restart_give_the_same_drifts(options, seed, cuts):
    rng, (X, day) = np.random.default_rng(seed), cycles(days=20, seed=seed)
    X["shop"] = np.where(
        rng.random(len(X)) < 0.8 * (day > 8), "web", rng.choice(["north", "south", None], len(X))
    )
    y, odd = rng.integers(2, size=len(X)), rng.random(len(X))
    times = START + (np.floor(day * 24) / 24 - 3 * (odd < 0.1) + 9000 * (odd > 0.995)) * DAY
    times[(odd > 0.1) & (odd < 0.2)] = np.datetime64("NaT", "ms")
    predictions = np.where(odd % 0.1 < 0.01, None, y + (rng.random(len(X)) < 0.1 + 0.5 * (day > 13)))

    def run(cuts):
        monitor, drifts = CDM(**{"detector": "ranks", "arl0": 1e5} | options), []
        for start, end in itertools.pairwise([0, *sorted(cuts), len(X)]):
            found = monitor.update(
                X[start:end], y[start:end], times=times[start:end], predictions=predictions[start:end]
            )
            drifts += [dataclasses.replace(drift, index=drift.index + start) for drift in found]
            monitor = pickle.loads(pickle.dumps(monitor))
        return drifts, monitor.status(), pickle.dumps(monitor)

    whole = run([])
    if options.get("window") == "2d":
        assert "web" in [change.category for drift in whole[0] for change in drift.features]
    assert whole[0]
    assert run(cuts) == whole
