"""Clocks and ids are left out, and nothing else is."""

import numpy as np
import pytest

from tests.worker.tune.runs import Tune, calm


def test_clocks_and_ids_are_left_out_and_features_that_resemble_them_are_kept(saved):
    frame = calm(days=200, a_day=60)
    rng, rows, when = np.random.default_rng(1), len(frame), frame.time.dt
    clocks = {
        "row": 3 * frame.index,
        "countdown": -frame.index + rng.normal(0, 20, rows),
        "month": when.month,
        "day_of_month": when.day,
        "request": [f"r{n:x}" for n in rng.integers(2**60, size=rows)],
        "account": rng.integers(2**50, size=rows),
        "batch": "job-" + when.day_of_year.astype(str),
    }
    features = {
        "hour": when.hour,
        "weekday": when.day_of_week,
        "cents": np.exp(rng.normal(20, 1, rows)).round(),
        "city": [f"c{n}" for n in rng.zipf(1.5, rows) % 500],
        "renamed": np.where(frame.index < rows // 2, "old", "new"),
        "tier": 1 + (frame.index > rows // 3),
        "creeping": rng.normal(size=rows) + frame.index / rows * 3,
        "walk": rng.normal(size=rows).cumsum(),
        "flag": rng.random(rows) < 0.02,
        "constant": 7,
        "sparse": np.where(rng.random(rows) < 0.9, np.nan, rng.random(rows)),
    }
    run = Tune(saved(frame.assign(**clocks, **features)), "--alert-every", "2d", "--window", "30d", "--json")
    assert run.settings["CDM_IGNORE"] == "row,account,batch,countdown,day_of_month,month,request"
    assert "Left out 'countdown', 'day_of_month', 'month': a clock" in run.words


def test_with_its_clocks_left_out_a_stream_may_need_no_window(saved):
    frame = calm().assign(row=lambda frame: frame.index)
    run = Tune(saved(frame), "--alert-every", "1y")
    assert "CDM_IGNORE=row\n" in run.stdout
    assert "CDM_WINDOW" not in run.stdout
    assert run.backtest("history.csv")["alerts"] <= 1  # by chance; the counter would raise dozens


def test_a_clock_whose_name_covers_other_features_stays_with_a_warning(saved):
    frame = calm(days=20).assign(**{"x?": lambda frame: 3 * frame.index})
    run = Tune(saved(frame), "--alert-every", "5d", "--json")
    assert "CDM_IGNORE" not in run.settings
    assert "clock_kept" in run.warnings


@pytest.mark.parametrize("has_times", [True, False])
def test_calendar_columns_are_left_out_however_they_are_coded(saved, has_times):
    frame = calm(days=800, a_day=8)
    when, rng = frame.time.dt, np.random.default_rng(2)
    calendar = {
        "a": when.month_name().astype("category").cat.codes,  # April is 0, and August is 1
        "b": when.month_name(),
        "c": when.year,
        "d": "Q" + when.quarter.astype(str),
        "month_sin": np.sin(when.month * np.pi / 6).round(6),
        "year": (when.year - 2027.1) / 0.7,
    }
    if has_times:
        calendar["e"] = when.month == 3
    features = {
        "weekday": when.day_name(),
        "weather": np.repeat(rng.choice(["sun", "rain", "fog", "snow"], 40), 160),
        "warmth": np.repeat(rng.normal(size=40), 160),
        "price": np.array([10, 12, 9])[frame.index // 2500],
        "birth_year": rng.integers(1950, 2000, len(frame)),
    }
    frame = frame.assign(**calendar, **features).drop(columns=[] if has_times else "time")
    run = Tune(saved(frame), "--alert-every", "2d" if has_times else "20", "--window", "2000", "--json")
    assert set(run.settings["CDM_IGNORE"].split(",")) == set(calendar)
