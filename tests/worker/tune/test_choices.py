"""What `cdm tune` chooses for made-up streams, and that a backtest under its output bears it out."""

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

from tests.worker.tune.runs import Tune, calm, cyclic
from worker.errors import UserError


def test_independent_samples_get_no_window_and_the_arl0_of_their_rate(saved):
    """20 days hold just over 4,000 samples, and drifts and shares each get half of the false alerts."""
    run = Tune(saved(calm()), "--alert-every", "20d", "--json")
    assert run.settings == {"CDM_DETECTOR": "ranks", "CDM_ARL0": "8100", "CDM_SHARE_CHANGE": "2"}
    assert not run.warnings
    assert "look independent" in run.words
    small, large = run.found("shift", 0.5), run.found("shift", 2)
    assert small["found"] >= 0.75 * small["trials"]
    assert large["found"] == large["trials"]
    assert 0 < large["median_delay"] < small["median_delay"] / 3


def test_one_real_change_in_independent_samples_calls_for_no_window(saved):
    frame = calm()
    frame.loc[6000:, "x1"] += 2
    run = Tune(saved(frame), "--alert-every", "1y", "--json")
    assert "CDM_WINDOW" not in run.settings
    assert 2 <= run.record["alerts"] <= 3  # one a class, and perhaps one by chance


@pytest.mark.parametrize(("share", "steps"), [(0.01, [15_000]), (0.02, [5000, 12_000]), (0.004, [10_000])])
def test_real_steps_in_a_rare_class_are_not_taken_for_dependence(saved, share, steps):
    frame = calm(days=100)
    is_rare = np.random.default_rng(4).random(len(frame)) < share
    frame.loc[is_rare, "label"] = "fraud"
    frame["x0"] += 4 * is_rare * np.searchsorted(steps, frame.index)
    run = Tune(saved(frame), "--alert-every", "20d", "--json")
    assert not {"CDM_WINDOW", "CDM_MIN_SHIFT"} & set(run.settings)


@pytest.mark.parametrize("flags", [(), ("--window", "1000")])
def test_a_rare_class_is_monitored_under_a_window_of_samples_or_a_warning_names_it(saved, flags):
    frame = calm(days=40).drop(columns="time")
    frame["x0"] = frame.x0.cumsum()
    frame.loc[::30, "label"] = "failure"
    run = Tune(saved(frame), "--alert-every", "3000", "--json", *flags)
    shares = {each["label"]: each["monitored_share"] for each in run.backtest("history.csv")["classes"]}
    assert (shares["failure"] < 0.5) == (
        "'failure' had 267 samples, and would hardly be monitored" in run.words
    )
    assert shares["failure"] == 0 or not flags


def test_several_files_are_one_history(saved):
    frame = calm(days=6)
    parts = [saved(frame[:500], "a.csv"), saved(frame[500:], "b.csv")]
    whole, joined = (Tune(*files, "--alert-every", "2d", "--json") for files in ([saved(frame)], parts))
    assert joined.record == whole.record


def test_days_and_weeks_get_a_weeks_window_that_holds_on_later_data(saved):
    run = Tune(saved(cyclic()), "--alert-every", "30d", "--json")
    assert (run.settings["CDM_WINDOW"], run.settings["CDM_MIN_SHIFT"]) == ("7d", "0.2")
    assert run.record["cycles"] == [86_400, 604_800]
    assert "every 1 day and every 7 days" in run.words
    assert not run.warnings
    assert run.found("blanks", 0.05)["found"] == 0
    half = run.found("blanks", 0.5)
    assert half["found"] == half["trials"]
    assert half["median_delay"] < 15 * 86_400

    later = cyclic(seed=1)
    assert run.backtest(saved(later))["alerts"] == 0
    later.loc[20_000:, "x2"] += 1
    assert all(each["alerts"] for each in run.backtest(saved(later))["classes"])


def test_a_cycle_that_no_calendar_has_is_found_among_rows(saved):
    frame = calm(days=100).drop(columns="time")
    frame["x0"] += 3 * np.sin(2 * np.pi * frame.index / 1700)
    run = Tune(saved(frame), "--alert-every", "7000 rows", "--json")
    assert run.record["cycles"] == [pytest.approx(1700, rel=0.02)]
    assert int(run.settings["CDM_WINDOW"]) == pytest.approx(850, rel=0.04)
    summary = run.backtest("history.csv")
    assert summary["alerts"] == run.record["alerts"] <= 3
    assert summary["monitored_share"] == pytest.approx(run.record["monitored_share"], abs=0.001)
    assert Tune("history.csv", "--alert-every", "70d", "--rate", "100/day", "--json").settings == run.settings


def test_weather_is_no_cycle_and_fewer_allowed_alerts_are_less_sensitive(saved):
    frame = calm(days=100)
    frame["x0"] = lfilter([1], [1, -0.99], frame.x0)
    loose, tight = (Tune(saved(frame), "--alert-every", every, "--json") for every in ("3d", "30d"))
    assert loose.record["cycles"] == []
    assert tight.record["alerts"] <= 3 < loose.record["alerts"] <= 100 / 3


def test_a_history_that_never_settles_is_said_to(saved):
    frame = calm()
    frame["x0"] = np.repeat([0, 6, 2, 8, 4, 10], 2000) + frame.x0
    run = Tune(saved(frame), "--alert-every", "30d", "--json")
    assert "never_settles" in run.warnings
    assert "cannot be relied on" in run.words
    assert "'x0'" in run.words
    assert float(run.settings["CDM_MIN_SHIFT"]) <= 0.6


@pytest.mark.parametrize("rows", [1, 40, 3000])
def test_a_short_history_is_said_to_be(saved, rows):
    run = Tune(saved(calm()[:rows]), "--alert-every", "5000", "--json")
    assert run.warnings == {"too_short"}
    assert "too short to tell" in run.words


def test_a_rare_class_gets_a_reference_that_it_can_fill(saved):
    frame = calm()
    frame.loc[::80, "label"] = "fox"
    frame.loc[5, "label"] = "typo"
    run = Tune(saved(frame), "--alert-every", "200d", "--json")
    assert run.settings["CDM_REFERENCE_SIZE"] == "32"
    assert "'typo' had 1 sample," in run.words
    shares = {each["label"]: each["monitored_share"] for each in run.backtest("history.csv")["classes"]}
    assert shares["fox"] > 0.7


def test_flags_fix_a_setting_and_variables_do_not(saved):
    fixed = Tune(saved(calm()), "--alert-every", "20d", "--window", "5d", "--json")
    assert fixed.settings["CDM_WINDOW"] == "5d"
    old = {"CDM_WINDOW": "5d", "CDM_MIN_SHIFT": "0.4", "CDM_STRIDE": "auto"}
    again = Tune("history.csv", "--alert-every", "20d", "--json", env=old)
    assert "CDM_WINDOW" not in again.settings
    assert again.warnings == {"old_window"}
    assert (float(again.settings["CDM_MIN_SHIFT"]), again.settings["CDM_STRIDE"]) == (0, "1")


@pytest.mark.parametrize("alert_on", ["any", "errors"])
def test_errors_that_come_at_weekends_call_for_a_window_too(saved, alert_on):
    frame = calm(days=84, a_day=400)
    is_wrong = np.random.default_rng(5).random(len(frame)) < np.where(
        frame.time.dt.day_of_week >= 5, 0.3, 0.05
    )
    frame["guess"] = frame.label.mask(is_wrong, "fox")
    flags = ("--prediction-field", "guess", "--alert-on", alert_on, "--json")
    run = Tune(saved(frame), "--alert-every", "60d", *flags)
    assert run.settings["CDM_PREDICTION_FIELD"] == "guess"
    assert "CDM_WINDOW" in run.settings
    assert run.backtest("history.csv")["alerts"] == run.record["alerts"] <= 1
    broken = run.found("errors", 0.5)
    assert broken["found"] == broken["trials"]
    assert ({entry["change"] for entry in run.record["injected"]} == {"errors"}) == (alert_on == "errors")


def test_wild_absent_and_late_times_and_sorting_by_class_change_nothing(saved):
    frame = cyclic()
    rng = np.random.default_rng(2)
    frame["time"] += pd.to_timedelta(rng.integers(-600, 600, len(frame)), "s")
    for wild in (pd.NaT, pd.Timestamp("1970-01-02"), pd.Timestamp("2200-01-01")):
        frame.loc[rng.choice(len(frame), 30), "time"] = wild
    run = Tune(saved(frame.sort_values("label", kind="stable")), "--alert-every", "30d", "--json")
    assert run.record["span"] == pytest.approx(84 * 86_400, rel=0.01)
    assert (run.settings["CDM_WINDOW"], run.record["cycles"]) == ("7d", [86_400, 604_800])


def test_shuffled_times_still_give_the_rate(saved):
    run = Tune(saved(cyclic().sample(frac=1, random_state=0)), "--alert-every", "30d", "--json")
    assert run.settings == {"CDM_DETECTOR": "ranks", "CDM_ARL0": "25000", "CDM_SHARE_CHANGE": "2"}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["untimed.csv", "--alert-every", "30d"], "has no times to measure it by.*--rate.*5000"),
        (["stopped.csv", "--alert-every", "30d"], "times that do not advance"),
        (["untimed.csv", "--alert-every", "500", "--window", "7d"], "7d is a time"),
        (["untimed.csv", "--alert-every", "soon"], "--alert-every is 'soon'"),
        (["untimed.csv", "--alert-every", "0"], "--alert-every is '0'"),
        (["untimed.csv", "--alert-every", "1d", "--rate", "9"], "--rate is '9'"),
        (["untimed.csv", "--alert-every", "500", "--from", "9999"], "no labelled sample"),
        (["untimed.csv", "--alert-every", "500", "--helm", "--json"], "not both"),
        (["counter.csv", "--alert-every", "500"], "every feature is a clock or an id"),
        (["untimed.csv", "--alert-every", "500", "--label", "x0"], "different labels in 400.*--label"),
        (["untimed.csv", "--alert-every", "500", "--features", "5"], "features is 5, and untimed.csv has 3"),
        (["untimed.csv", "--alert-every", "500", "--breaks", "maybe"], "true or false"),
        (["--alert-every", "500"], "a FILE, or --topic"),
    ],
)
def test_a_request_that_cannot_be_met_says_why(saved, arguments, message):
    frame = calm(days=2)
    saved(frame.drop(columns="time"), "untimed.csv")
    saved(frame.assign(time=frame.time[0]), "stopped.csv")
    saved(frame[["label"]].assign(n=3 * frame.index), "counter.csv")
    with pytest.raises(UserError, match=message):
        Tune(*arguments)


@pytest.mark.parametrize("features", [None, "x1,absent,x2"])
def test_the_replay_has_the_alerts_of_a_backtest_whatever_the_columns_order(saved, features):
    path = saved(calm(days=30)[["x2", "time", "x0", "label", "x1"]])
    run = Tune(path, "--alert-every", "1d", "--json", env={"CDM_FEATURES": features})
    assert run.backtest(path)["alerts"] == run.record["alerts"] > 3
    ordered = Tune(saved(calm(days=30)), "--alert-every", "1d", "--json", env={"CDM_FEATURES": features})
    assert ordered.words == run.words
