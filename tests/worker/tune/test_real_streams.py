"""Tuned on the first half of a public stream, and backtested on the second."""

import numpy as np
import pandas as pd
import pytest

from cdm.method import Method
from tests.worker.tune.runs import Tune
from worker.backtest.history import open_history
from worker.backtest.plan import history_plan
from worker.settings import Settings
from worker.tune.allowance import place_on_axis, read_alert_every
from worker.tune.loading import load
from worker.tune.windows import ranked_windows


@pytest.fixture(scope="module")
def flights(data_dir):
    return pd.read_csv(data_dir / "flights.csv.gz", parse_dates=["timestamp"])


def parquet(frame):
    frame.to_parquet("flights.parquet", index=False)
    return "flights.parquet"


def test_half_a_year_of_flights_keeps_the_next_half_quiet_and_still_finds_kilometres(flights):
    first, second = flights[: len(flights) // 2], flights[len(flights) // 2 :].copy()
    run = Tune(parquet(first), "--alert-every", "90d", "--json")
    assert run.settings["CDM_WINDOW"] == "7d"
    assert "CDM_IGNORE" not in run.settings
    assert run.backtest(parquet(second))["alerts"] <= 6
    second["distance"] *= 1 + 0.609 * (second.timestamp >= "2013-10-01")
    alerts = run.alerts(parquet(second))
    named = {a["label"] for a in alerts if "distance" in [feature["name"] for feature in a["features"]]}
    assert named == {"late", "on_time"}


def test_shuffled_flights_get_no_window_and_no_budget_or_shares_alert(flights):
    flights = flights.assign(prediction=np.where(flights.dep_delay > 20, "late", "on_time"))
    first, second = (flights.sample(80_000, random_state=seed) for seed in (0, 1))
    run = Tune(parquet(first), "--alert-every", "90d", "--prediction-field", "prediction", "--json")
    assert {"CDM_ERROR_BUDGET", "CDM_SHARE_CHANGE"} <= set(run.settings)
    assert "CDM_WINDOW" not in run.settings
    assert set(run.record["alerts_by_kind"]) <= {"drift"}
    assert {alert["kind"] for alert in run.alerts(parquet(second))} <= {"drift"}


def test_the_best_window_for_flights_is_the_same_with_a_week_more_or_less(flights):
    for days in (84, 91, 98):
        plan = history_plan(Settings(), [parquet(flights[flights.timestamp.dt.day_of_year <= days])], None)
        history = load(open_history(plan).batches(lambda _: None), "skip")
        history, allowance = place_on_axis(history, read_alert_every("30d", None), "flights")
        assert ranked_windows(history, allowance, Method(), [86_400])[0].window == "7d"


@pytest.mark.parametrize(("name", "half", "every"), [("elec2", 22_656, 4320), ("noaa", 9080, 1825)])
def test_a_stream_with_seasons_is_mostly_monitored_and_within_twice_the_allowed_alerts(
    data_dir, name, half, every
):
    path = data_dir / f"{name}.csv.gz"
    later = Tune(path, "--to", half, "--alert-every", every, "--json").backtest(path, "--from", half)
    assert later["monitored_share"] > 0.7
    assert later["alerts"] <= 2 * half / every
