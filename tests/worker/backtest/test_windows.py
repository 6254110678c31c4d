"""Windows, predictions and the ranks detector, from a file to the summary and the charts."""

import re

import numpy as np
import pandas as pd
import pytest

from cdm import CDM
from tests.worker.backtest.histories import Run, essentials, features, history, result_of, summary_of
from worker.backtest.report.axis import WIDTH
from worker.backtest.report.replay_charts import ReplayCharts
from worker.errors import UserError
from worker.tables import text

GLITCH, LASTING = range(3000, 3060), 7000
WINDOWED = {"detector": "ranks", "window": "1d", "min_shift": 0.3}


def flags(settings):
    return [word for name, value in settings.items() for word in (f"--{name.replace('_', '-')}", value)]


def weather():
    """A row a minute. For dogs, x0 has an hour's glitch; later x1 rises for good, and the errors with it."""
    frame = history(rows=12_000)
    dog, rng = frame.label == "dog", np.random.default_rng(1)
    frame["x1"] = (rng.normal(size=len(frame)) + 3 * (dog & (frame.index >= LASTING))).round(4)
    frame.loc[dog & frame.index.isin(GLITCH), "x0"] += 10
    wrong = rng.random(len(frame)) < np.where(dog & (frame.index >= LASTING), 0.4, 0.1)
    times = pd.date_range("2026-11-01", periods=len(frame), freq="min")
    return frame.assign(seen=times, guess=np.where(wrong, "fox", frame.label)).round({"x0": 4})


WEATHER = weather()
PLAIN = WEATHER.drop(columns="guess")


@pytest.mark.parametrize("settings", [WINDOWED, {"window": 600}, {"alert_on": "errors"}], ids=str)
def test_the_alerts_are_the_librarys(saved, monkeypatch, settings):
    monkeypatch.setattr(text, "CHUNK_BYTES", 20_000)
    frame = WEATHER.assign(earlier=WEATHER.seen[0])[["earlier", *WEATHER]]
    columns = "--time-field", "seen", "--prediction-field", "guess"
    alerts = Run(saved(frame), "--json", *columns, *flags(settings)).alerts
    drifts = CDM(**settings).update(features(frame), frame.label, times=frame.seen, predictions=frame.guess)
    assert essentials(alerts) == [(d.index, d.label, d.epoch, d.samples, d.statistic) for d in drifts] != []
    assert [(a.get("shift"), a["error_after"]) for a in alerts] == [(d.shift, d.error_after) for d in drifts]


@pytest.mark.parametrize("chunk", [3000, 10**6])
def test_a_glitch_is_counted_and_drawn_as_a_dismissal_and_a_lasting_change_as_an_alert(
    saved, monkeypatch, chunk
):
    monkeypatch.setattr(text, "CHUNK_BYTES", chunk)
    [replay] = result_of(saved(PLAIN), arl0=1e7, **WINDOWED).replays
    [alert], (cat, dog), edges = replay.alerts, replay.classes, replay.curves[0].offset_edges()
    assert (cat.status.dismissals, dog.status.dismissals, replay.dismissals) == (0, 1, 1)
    ends = np.flatnonzero(dog.curve.shifts)
    assert edges[ends] == pytest.approx([GLITCH[0] + 1440, LASTING + 1440], abs=100)
    dismissed, confirmed = dog.curve.shifts[ends]
    assert dismissed < 0.3 < confirmed == pytest.approx(alert.shift, abs=1e-4)
    evidence = replay.evidence[alert.id]
    assert (evidence.before, evidence.after) == pytest.approx((720, 720), rel=0.1)


def test_confirming_counts_as_monitored_but_adds_no_chance_of_an_alarm(saved):
    summary = summary_of(saved(PLAIN), "--arl0", "1e7", *flags(WINDOWED))
    coverage = summary["coverage"]
    assert (coverage["learning"], coverage["confirming"]) == pytest.approx((1440, 1440), rel=0.1)
    assert summary["monitored_share"] == pytest.approx(1 - coverage["learning"] / len(PLAIN))
    assert (summary["expected_by_chance"], summary["dismissals"]) == (coverage["tested"] / 1e7, 1)


def test_the_summary_gives_sizes_in_the_features_own_units_and_the_cost_in_errors(saved):
    frame = WEATHER.assign(x1=1000 + 100 * WEATHER.x1)
    run = Run(
        saved(frame), "--prediction-field", "guess", "--arl0", "1e7", *flags(WINDOWED), env={"COLUMNS": "150"}
    )
    found = re.search(r"DRIFT .*x1.* from ([\d,]+) to ([\d,]*\d).* errors ([\d.]+)% → (\d+)%", run.text)
    was, now, before, after = (float(figure.replace(",", "")) for figure in found.groups())
    assert (before, after) == pytest.approx((10, 40), abs=5)
    assert (was, now) == pytest.approx((1000, 1300), abs=30)
    assert run.text.startswith(
        f"Model: {(frame.guess != frame.label).mean():.0%} of 12,000 predictions wrong"
    )


def test_the_error_is_drawn_over_time(saved, monkeypatch):
    monkeypatch.setattr(text, "CHUNK_BYTES", 20_000)
    result = result_of(saved(WEATHER), prediction_field="guess")
    [replay] = result.replays
    charts = ReplayCharts(result, replay)
    for chart, expected in (charts.class_error(replay.classes[1]), 0.4), (charts.model_error(), 0.25):
        steps = np.array(re.findall(r"H([\d.]+)V(\d+)", chart.layers[0].path)[:-1], float)
        rates = float(chart.levels[-1].text.rstrip("%")) / 100 * (1 - steps[:, 1] / 100)
        late = steps[:, 0] / WIDTH > LASTING / len(WEATHER)
        assert (np.median(rates[~late]), np.median(rates[late])) == pytest.approx((0.1, expected), abs=0.04)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["--window", "7d"], "--window 7d is a duration, and .* no time.*--time-field"),
        (["--alert-on", "errors"], "--prediction-field"),
        (["--error-target", 0.1, "--error-budget", 50], "--error-budget needs predictions"),
        (["--prediction-field", "guess"], "no column 'guess'"),
    ],
)
def test_a_setting_that_the_file_cannot_serve_is_refused(saved, arguments, cause):
    with pytest.raises(UserError, match=cause):
        Run(saved(history()), *arguments)


def test_a_prediction_column_that_is_empty_is_said_to_be(saved):
    assert (
        "no sample has a prediction"
        in Run(saved(WEATHER.assign(guess=None)), "--prediction-field", "guess").text
    )


def test_a_file_sorted_newest_first_gets_a_notice(saved):
    assert re.search("Note: [^:]*backwards", Run(saved(PLAIN[::-1])).text)
