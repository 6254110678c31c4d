import json
import re
import shutil

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

from tests.worker.simulate import models
from worker.cli import build_app
from worker.errors import UserError

ROWS, START = 2000, pd.Timestamp("2026-01-01")
RECORDER = "tests.worker.simulate.models:Recorder"


@pytest.fixture(autouse=True)
def _no_settings_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="module")
def flipping(tmp_path_factory):
    """An hourly history in which the label follows `x`, and follows it the other way from row 600 on."""
    rng, path = np.random.default_rng(0), tmp_path_factory.mktemp("simulate") / "history.csv"
    hour, flipped = np.arange(ROWS), np.arange(ROWS) >= 600
    x = rng.normal(size=ROWS)
    frame = pd.DataFrame(
        {
            "timestamp": START + pd.to_timedelta(hour, "h"),
            "hour": hour + 0.5,
            "x": x,
            "colour": rng.choice(["red", "green", ""], ROWS),
            "gaps": np.where(rng.random(ROWS) < 0.3, np.nan, rng.normal(size=ROWS)),
            "label": np.where((x > 0) != flipped, "yes", "no"),
        }
    )
    frame.to_csv(path, index=False)
    return path


def run(*arguments):
    result = CliRunner().invoke(build_app(), ["simulate", *map(str, arguments)], catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result


def policies(*arguments):
    return {
        record["policy"]: record for record in map(json.loads, run(*arguments, "--json").stdout.splitlines())
    }


def test_a_budget_retrains_when_the_model_goes_wrong_and_beats_a_timer(flipping):
    arguments = [flipping, "--ignore", "hour", "--error-target", 0.25, "--error-budget", 60, "--every", "30d"]
    found = policies(*arguments)
    assert list(found) == ["never", "timer", "every", "alerts"]
    assert [found[name]["retrains"] for name in ("never", "every")] == [0, 2]
    assert found["alerts"]["retrains"] == found["timer"]["retrains"] > 0
    assert found["alerts"]["error"] < 0.2 < 0.7 < found["never"]["error"] < 0.8
    assert "Alerts beat a timer that retrains as often by" in run(*arguments).stdout


def test_alert_every_finds_a_budget_that_gives_the_same_result_when_it_is_set(flipping):
    found = policies(flipping, "--ignore", "hour", "--alert-every", "30d")["alerts"]
    assert 1 <= found["retrains"] <= 2
    given = ["--error-target", found["error_target"], "--error-budget", found["error_budget"]]
    assert policies(flipping, "--ignore", "hour", *given)["alerts"] == found


def test_without_a_budget_it_retrains_on_drift_alerts(flipping):
    found = policies(flipping, "--ignore", "hour", "--detector", "ranks", "--reference-size", 64)["alerts"]
    assert (found["kind"], found["retrains"] > 0) == ("drift", True)


@pytest.mark.parametrize(("delay", "rows"), [("0", 1), ("3d", 72), ("100", 100)])
def test_no_row_is_trained_on_before_its_label_is_due(flipping, delay, rows):
    models.CALLS.clear()
    budget = ["--error-target", 0.1, "--error-budget", 40]
    policies(flipping, "--model", RECORDER, "--label-delay", delay, "--every", "10d", *budget)
    gaps = [asked["hour"].min() - trained["hour"].max() for trained, asked in models.CALLS]
    assert len({trained["hour"].max() for trained, _ in models.CALLS}) > 10
    assert min(gaps) == rows
    trained = models.CALLS[0][0]
    assert set(trained["colour"].dropna()) == {"red", "green"}
    assert trained["colour"].isna().any()
    assert list(trained) == ["hour", "x", "colour", "gaps"]


def test_late_labels_delay_the_alert_too(flipping):
    arguments = [flipping, "--ignore", "hour", "--error-target", 0.25, "--error-budget", 60]
    soon, late = (policies(*arguments, "--label-delay", delay)["alerts"]["error"] for delay in (1, 300))
    assert late > soon + 0.1


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--model", "nowhere:make"], "cannot be loaded: ModuleNotFoundError"),
        (["--model", "json"], "give package.module:factory"),
        (["--model", "tests.worker.simulate.models:Broken"], "failed to fit: ValueError: could not convert"),
        (["--every", "weekly"], "--every is 'weekly'"),
        (["--label-delay", "1y"], "with --label-delay, 2,000 samples leave none"),
        (["--to", "50"], "has 50 labelled samples"),
        (["--ignore", "timestamp", "--every", "7d"], "--every is a time, and the history has no times"),
        (["--alert-every", "7d", "--error-target", "0.1", "--error-budget", "9"], "not both"),
    ],
)
def test_what_cannot_be_simulated_is_refused_with_the_cause(flipping, arguments, message):
    with pytest.raises(UserError, match=message):
        run(flipping, *arguments)


def test_on_spam_the_alerts_beat_the_timer(data_dir):
    result = run(data_dir / "spam.csv.gz", "--error-target", 0.013, "--error-budget", 40)
    assert "Alerts beat a timer" in result.stdout


def test_on_rain_the_alerts_tie_with_the_timer(data_dir):
    result = run(data_dir / "rain.csv.gz", "--error-target", 0.17, "--error-budget", 200, "--train", 4000)
    assert "Alerts tie with a timer" in result.stdout


def test_the_report_marks_each_retrain_and_keeps_the_files_name_as_text(flipping, tmp_path):
    named = shutil.copy(flipping, tmp_path / "<b>history.csv")
    budget = ["--error-target", 0.25, "--error-budget", 60]
    found = policies(named, "--ignore", "hour", *budget, "--report", "report.html")
    page = (tmp_path / "report.html").read_text()
    [ticks] = re.findall(r'class="ticks blue" d="(.*?)"', page)
    assert ticks.count("M") == found["alerts"]["retrains"]
    assert "Alerts beat a timer" in page
    assert "&lt;b&gt;history.csv" in page
    assert "<b>" not in page
