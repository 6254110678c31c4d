"""`breaks`: a feature that is suddenly blank, stuck or out of scale is reported without waiting."""

import dataclasses
import io
import itertools
import pickle
import zipfile

import numpy as np
import pandas as pd
import pytest

from benchmarks.false_alarms.real_streams import FAULTS, STREAMS, RealStream, inject
from cdm import CDM

START, DAY = np.datetime64("2026-01-05", "ms"), np.timedelta64(86_400_000, "ms")
OPTIONS = {"detector": "ranks", "window": "7d", "min_shift": 0.3, "breaks": True}
SPOILERS = {
    "blank": ("price", lambda x: x.mask(np.arange(len(x)) % 2 == 0), "is blank in 50% of samples"),
    "stuck": ("price", lambda x: 0 * x, "is stuck at 0."),
    "out of range": ("price", lambda x: 60 * x, "far outside its usual range"),
    "too small": ("price", lambda x: x / 100, "far too small"),
    "new text": ("shop", lambda x: x.str.upper(), "TH'."),
    "moved": ("price", lambda x: x + 35, "has jumped"),
}


def shop(days=50, a_day=240, seed=0):
    """Load follows the time of day, so the class is nearly always confirming. Nine refunds in ten are 0."""
    rng, day = np.random.default_rng(seed), np.arange(days * a_day) / a_day
    size = len(day)
    columns = {
        "load": rng.normal(size=size) + 2 * np.sin(2 * np.pi * day),
        "price": rng.normal(50, 10, size),
        "refund": rng.lognormal(3, 1, size) * (rng.random(size) < 0.1),
        "shop": rng.choice(["north", "south"], size),
    }
    return pd.DataFrame(columns), day


def spoiled(X, rows, name, spoil):
    return X.assign(**{name: X[name].mask(rows, spoil(X[name]))})


def feed(monitor, X, day, rows=slice(None)):
    return monitor.update(X[rows], [0] * len(day[rows]), times=START + day[rows] * DAY)


def kinds(alerts):
    return [alert.kind for alert in alerts]


@pytest.mark.parametrize("what", SPOILERS)
def test_a_break_is_reported_soon_and_becomes_one_drift_if_it_stays(what):
    (X, day), (name, spoil, words) = shop(), SPOILERS[what]
    X, monitor = spoiled(X, day >= 24, name, spoil), CDM(**OPTIONS)
    (alert,) = feed(monitor, X, day, day < 25)
    assert (alert.kind, alert.epoch, [change.name for change in alert.features]) == ("break", 0, [name])
    assert alert.index - 24 * 240 < 128
    assert abs(alert.since_position - 24 * 240) <= 32
    assert alert.since_timestamp == (START + day[alert.since_position] * DAY).astype(int)
    assert alert.summary.startswith(f"Feature '{name}' has been broken in class '0' since 2")
    assert words in alert.summary
    assert [dataclasses.astuple(broken) for broken in monitor.status()[0].broken] == [
        (name, what, alert.since_timestamp)
    ]
    (drift,) = feed(monitor, X, day, day >= 25)
    assert (drift.kind, drift.features[0].name, drift.since_position) == ("drift", name, alert.since_position)
    assert (monitor.status()[0].broken, monitor.status()[0].epoch) == ((), 1)


@pytest.mark.parametrize("what", SPOILERS)
@pytest.mark.parametrize("days", [1, 6.5])
def test_a_repaired_break_leaves_the_reference_and_no_drift_follows(what, days):
    (X, day), monitor = shop(), CDM(**OPTIONS)
    X = spoiled(X, (day >= 24) & (day < 24 + days), *SPOILERS[what][:2])
    assert kinds(feed(monitor, X, day)) == ["break"]
    assert (monitor.status()[0].broken, monitor.status()[0].epoch) == ((), 0)


def test_a_repair_at_the_end_of_a_short_window_is_no_drift():
    for start in range(4000, 4032, 4):
        X = np.random.default_rng(start).normal(10, 1, (6000, 2))
        X[start : start + 230, 1] *= 60
        assert kinds(CDM(**OPTIONS | {"window": 256}).update(X, [0] * 6000)) == ["break"]


def test_a_break_that_comes_back_is_reported_again():
    X, day = shop()
    X = spoiled(X, np.isin(day // 1, [24, 40]), *SPOILERS["blank"][:2])
    assert kinds(feed(CDM(**OPTIONS), X, day)) == ["break", "break"]


def test_a_new_unit_is_found_in_an_amount_that_is_mostly_zero():
    X, day = shop()
    alerts = feed(CDM(**OPTIONS), spoiled(X, day >= 24, "refund", lambda x: 100 * x), day)
    assert [(alert.kind, alert.features[0].name) for alert in alerts] == [
        ("break", "refund"),
        ("drift", "refund"),
    ]
    assert day[alerts[0].index] < 26.5


def test_features_that_break_together_share_one_alert():
    X, day = shop(days=25)
    X.loc[day >= 24, ["load", "price"]] = np.nan
    (alert,) = feed(CDM(**OPTIONS), X, day)
    assert {change.name for change in alert.features} == {"load", "price"}


def test_a_feature_that_only_moves_adds_no_alert_while_another_is_broken():
    (X, day), monitor = shop(days=28), CDM(**OPTIONS)
    X = spoiled(spoiled(X, day >= 24, *SPOILERS["new text"][:2]), day >= 25, *SPOILERS["moved"][:2])
    X.loc[day >= 27, "load"] = np.nan
    assert [alert.features[0].name for alert in feed(monitor, X, day)] == ["shop", "load"]
    assert [broken.name for broken in monitor.status()[0].broken] == ["load", "price", "shop"]


def test_a_glitch_of_seconds_in_a_busy_stream_is_no_break_and_an_hour_is():
    a_day = 3 * 86_400
    X, day = shop(days=3, a_day=a_day)
    X, monitor = X[["load", "price"]], CDM(**OPTIONS | {"window": "1d"})
    glitch = (day >= 2.2) & (day < 2.2 + 25 / 86_400)  # 75 samples, which would fill two blocks of 32
    hour = (day >= 2.5) & (day < 2.5 + 1 / 24)
    (alert,) = feed(monitor, spoiled(X, glitch | hour, "price", lambda x: 60 * x), day)
    assert 2.5 < day[alert.index] < 2.51


def test_the_state_does_not_grow_with_the_rate():
    def stored(a_day):
        monitor = CDM(**OPTIONS)
        feed(monitor, *shop(days=17, a_day=a_day))
        with zipfile.ZipFile(io.BytesIO(monitor.__getstate__())) as archive:
            return sum(archive.getinfo(f"0/{part}").file_size for part in ("extra", "history"))

    # The marks vary in number, up to 32 of 40 bytes in each of two windows.
    assert stored(10_000) <= stored(240) + 2 * 32 * 40


def test_times_that_are_whole_days_do_not_delay_a_break():
    X, day = shop(days=26, a_day=600)
    (alert,) = feed(CDM(**OPTIONS), spoiled(X, day >= 24, *SPOILERS["stuck"][:2]), day // 1)
    assert alert.index - 24 * 600 < 128


def test_breaks_are_reported_where_only_errors_alert():
    X, day = shop()
    X, y = spoiled(X, day >= 24, *SPOILERS["stuck"][:2]), [0] * len(day)
    monitor = CDM(**OPTIONS, alert_on="errors")
    assert kinds(monitor.update(X, y, times=START + day * DAY, predictions=y)) == ["break"]
    assert monitor.status()[0].broken == ()


@pytest.mark.parametrize("action", ["fit", "reset"])
def test_a_new_reference_accepts_a_broken_feature(action):
    (X, day), monitor = shop(), CDM(**OPTIONS)
    X = spoiled(X, day >= 24, *SPOILERS["out of range"][:2])
    assert kinds(feed(monitor, X, day, day < 27)) == ["break"]
    if action == "fit":
        monitor.fit(X[(day >= 24) & (day < 27)], [0] * 720)
    else:
        monitor.reset(0)
    assert (monitor.status()[0].broken, feed(monitor, X, day, day >= 27)) == ((), [])


def test_on_independent_samples_alerts_of_both_kinds_stay_within_arl0():
    X = shop(days=250)[0].drop(columns="load")
    monitor = CDM(detector="ranks", window=300, breaks=True, arl0=100)
    alerts = monitor.update(X, [0] * len(X))
    assert monitor.status()[0].dismissals > 100
    assert "break" not in kinds(alerts)
    assert len(alerts) <= len(X) / 100


@pytest.mark.parametrize("options", [{}, {"window": 1500, "detector": "combined"}, {"stride": 2}], ids=str)
def test_any_split_and_restart_give_the_same_alerts_and_state(options):
    X, day = shop()
    X = spoiled(X, (day >= 20) & (day < 22), *SPOILERS["new text"][:2])
    X = spoiled(X, day >= 27, "price", lambda x: x + 15)
    X = spoiled(X, day >= 41, *SPOILERS["blank"][:2])

    def run(cuts):
        monitor, alerts = CDM(**OPTIONS | options), []
        for start, end in itertools.pairwise([0, *cuts, len(day)]):
            found = feed(monitor, X, day, slice(start, end))
            alerts += [dataclasses.replace(alert, index=alert.index + start) for alert in found]
            monitor = pickle.loads(pickle.dumps(monitor))
        return alerts, monitor.status(), pickle.dumps(monitor)

    whole = run([])
    assert {"break", "drift"} == set(kinds(whole[0]))
    near_alerts = [alert.index + step for alert in whole[0] for step in (-1, 0, 1)]
    assert run(sorted([*np.random.default_rng(0).integers(len(day), size=40), *near_alerts])) == whole


def test_damaged_state_is_refused_or_harmless():
    (X, day), monitor, rng = shop(days=26), CDM(**OPTIONS), np.random.default_rng(0)
    X = spoiled(X, day >= 24, *SPOILERS["out of range"][:2]).assign(shop=1.0)
    feed(monitor, X, day, day < 24.15)
    snapshot, refused = monitor._monitors.snapshot(0), 0
    for _ in range(150):
        part = rng.choice(["extra", "history"])
        data = getattr(snapshot, part)
        at, value = rng.integers(len(data) - 8), rng.choice([b"\xff" * 8, b"\x7f" * 8, rng.bytes(8)])
        damaged = dataclasses.replace(snapshot, **{part: data[:at] + value + data[at + 8 :]})
        monitor._monitors.forget(["0"])
        try:
            monitor._monitors.restore(damaged, list(X))
        except ValueError:
            refused += 1
            monitor._monitors.restore(snapshot, list(X))
        else:
            feed(monitor, X, day, day >= 24.15)
            assert monitor.status()[0].seen == len(day)
    assert 10 < refused < 150


def test_breaks_need_a_window_and_only_they_need_format_version_3():
    with pytest.raises(ValueError, match="breaks needs a window"):
        CDM(breaks=True)
    methods = [CDM(window=10, breaks=breaks)._monitors.method for breaks in (False, True)]
    assert [(method.version, "breaks" in method.stored()) for method in methods] == [(2, False), (3, True)]


def test_faults_in_flights_are_found_in_hours_and_the_year_has_at_most_one_break(data_dir):
    stream = RealStream.read(data_dir, "flights")
    assert kinds(stream.feed(stream.monitor())).count("break") <= 1
    found = [
        one for part in stream.classes() for one in inject(part, STREAMS["flights"][1][:1], stream.monitor())
    ]
    assert len(found) == 8 * len(FAULTS)
    assert np.mean([one.samples <= 128 for one in found]) >= 0.85
    assert np.median([one.hours for one in found]) < 4
