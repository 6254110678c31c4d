"""Broken features, unlabelled samples, and monitors that go blind in the middle of a history."""

import json
from pathlib import Path

import numpy as np
import pandas as pd

from tests.worker.backtest.histories import Run, result_of, summary_of

ROWS, FAULT = 9000, 6000
WINDOW = "--detector", "ranks", "--window", "1d", "--min-shift", 0.3
BREAKS = *WINDOW, "--breaks", "true"


def readings():
    """A row a minute of one class, whose features a, b and c lie near 10."""
    frame = pd.DataFrame(np.random.default_rng(0).normal(10, 1, (ROWS, 3)).round(3), columns=list("abc"))
    return frame.assign(label="pump", ts=pd.date_range("2026-05-01", periods=ROWS, freq="min"))


def with_fault(frame, column, change, end=ROWS):
    faulty = (frame.index >= FAULT) & (frame.index < end)
    return frame.assign(**{column: frame[column].mask(faulty, change(frame[column]))})


def json_lines(*frames):
    rows = (row for frame in frames for row in frame.astype({"ts": str}).to_dict("records"))
    Path("history.jsonl").write_text("".join(json.dumps(row) + "\n" for row in rows))
    return "history.jsonl"


def warnings_of(*arguments):
    return " ".join(summary_of(*arguments, "--time-field", "ts")["warnings"])


def test_a_repaired_break_is_reported_at_once_with_its_values_and_no_drift_follows(saved):
    path = saved(with_fault(readings(), "b", lambda b: 60 * b, end=FAULT + 200))
    [replay] = result_of(path, detector="ranks", window="1d", min_shift=0.3, breaks=True).replays
    [alert] = replay.alerts
    assert (alert.kind, alert.features[0].name) == ("break", "b")
    assert FAULT < alert.offset <= FAULT + 128
    histogram = replay.evidence[alert.id].features["b"].histogram
    assert (histogram.before[0], histogram.after[1:].sum() > 0.6) == (1, True)
    assert "BREAK " in Run(path, *BREAKS).text


def test_a_break_that_is_not_repaired_by_the_end_is_a_warning(saved):
    summary = summary_of(saved(with_fault(readings(), "b", lambda b: 0 * b)[: FAULT + 500]), *BREAKS)
    assert (summary["alerts_by_kind"], summary["classes"][0]["broken"]) == ({"drift": 0, "break": 1}, ["b"])
    assert "1 feature still broken at the end ('b'), in 'pump'" in summary["warnings"]


def test_an_amount_that_is_mostly_zero_breaks_when_it_is_multiplied(saved):
    frame = readings()
    frame["a"] *= np.random.default_rng(1).random(ROWS) < 0.1
    frame["c"] += np.sin(frame.index / 230)  # a daily cycle keeps the class confirming, as on real data
    alerts = Run(saved(with_fault(frame, "a", lambda a: 100 * a)), *BREAKS, "--json").alerts
    assert [(a["kind"], a["features"][0]["name"]) for a in alerts][:1] == [("break", "a")]


def test_with_few_labels_a_break_is_found_in_the_unlabelled_samples_if_they_are_watched(saved):
    frame = with_fault(readings(), "b", lambda b: 0 * b, end=FAULT + 200)
    path = saved(frame.assign(label=frame.label.where(frame.index % 20 == 0)))
    skipping = summary_of(path, *BREAKS)
    assert (skipping["alerts"], skipping["unlabelled"]) == (0, 8550)
    assert not any("label" in warning for warning in skipping["warnings"])
    assert any("--unlabelled watch" in note for note in skipping["notes"])
    run = Run(path, *BREAKS, "--unlabelled", "watch", "--json", "--report", "page.html")
    assert [(a["kind"], a["label"]) for a in run.alerts] == [("break", "(unlabelled)")]
    assert "Class shares: 'pump' 100% " in run.text
    assert "9,000 samples, 1 class " in run.text


def test_renamed_features_are_named_with_their_new_names_and_the_remedy():
    frame = readings()
    path = json_lines(frame[:FAULT], frame[FAULT:].rename(columns={"a": "A", "b": "B", "c": "C"}))
    [alert] = Run(path, *WINDOW, "--time-field", "ts", "--json").alerts
    for text in " ".join(alert["warnings"]), warnings_of(path, *WINDOW):
        assert all(word in text for word in ("'a'", "'A'", "cdm reset"))


def test_a_clock_that_stops_within_a_window_is_a_warning():
    frame = readings().assign(a=lambda frame: frame.a + (frame.index > 2000))
    frame.loc[2500:, "ts"] = frame.ts[2500]
    assert "no times to measure the window by" in warnings_of(json_lines(frame), *WINDOW)


def test_a_prediction_field_that_is_renamed_is_a_warning_with_the_present_fields():
    frame = readings().assign(pred="pump")
    path = json_lines(frame[:3000], frame[3000:].rename(columns={"pred": "guess"}))
    said = warnings_of(path, *WINDOW, "--prediction-field", "pred")
    assert "no predictions" in said
    assert "guess" in said.partition("other fields are")[2]


def test_a_rare_flag_that_never_comes_again_is_a_warning(saved):
    frame = readings()
    flag = (np.random.default_rng(1).random(ROWS) < 0.03) & (frame.index < 3000)
    said = warnings_of(saved(frame.assign(promo=flag.astype(int))), "--detector", "ranks")
    assert "features have stopped changing" in said
    assert "'promo'" in said


def test_an_alert_soon_after_a_reference_without_predictions_gives_no_earlier_error_rate(saved):
    frame = readings()
    reference = saved(frame[:1000], "training.csv")
    shifted = frame.assign(a=frame.a + 5, guess=np.where(frame.index % 10 < 7, "pump", "fan"))
    first = Run(saved(shifted), "--reference", reference, "--prediction-field", "guess", "--json").alerts[0]
    assert first["offset"] < 50
    assert "error_before" not in first


def test_a_time_of_day_in_a_reference_is_not_taken_for_a_counter(saved, data_dir):
    frame = pd.read_csv(data_dir / "flights.csv.gz", nrows=20_000)
    arguments = "--reference", saved(frame[:10_000], "training.csv"), "--detector", "ranks", "--window", "7d"
    assert "drift for ever" not in Run(saved(frame[10_000:]), *arguments).text
