"""A backtest that could monitor little says so."""

import json
import re
from pathlib import Path

import numpy as np
import pytest

from tests.worker.backtest.histories import Run, history, summary_of
from worker.backtest import misconfiguration
from worker.errors import UserError
from worker.tables import text

CALM = history(rows=2000)


def test_the_summary_and_its_json_give_the_share_that_was_monitored(saved):
    run = Run(saved(CALM), "--summary", "summary.json")
    assert "\n74% of the samples were monitored (26% learning)\n" in run.stdout
    assert "only" not in run.text
    summary = json.loads(Path("summary.json").read_bytes())
    assert summary["monitored_share"] == (2000 - 2 * 256) / 2000
    assert {each["label"]: each["monitored_share"] for each in summary["classes"]} == {
        label: (seen - 256) / seen for label, seen in CALM.label.value_counts().items()
    }


def test_the_alerts_stay_alone_on_standard_output(saved):
    run = Run(saved(history()), "--json")
    assert [alert["label"] for alert in run.alerts] == ["dog"]
    assert "of the samples were monitored" in run.text


def test_every_sample_is_accounted_for_however_the_file_is_batched(saved, monkeypatch):
    arguments = saved(history()), "--stride", 2, "--after-drift", "hold"
    whole = summary_of(*arguments)
    monkeypatch.setattr(text, "CHUNK_BYTES", 3000)
    assert summary_of(*arguments) == whole
    assert sum(whole["coverage"].values()) == 4000
    assert all(whole["coverage"][fate] for fate in ("tested", "learning", "held", "skipped"))


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (
            ["--stride", 8],
            "no samples were monitored, so the lack of alerts proves nothing; a stride .* `cdm tune`",
        ),
        (["--to", 640], "only 20% of the samples were monitored.* a smaller --reference-size"),
    ],
)
def test_a_mostly_blind_run_says_so_first_and_gives_a_remedy(saved, flags, words):
    assert re.match(words, summary_of(saved(CALM), *flags)["warnings"][0])


def test_a_class_that_stops_is_named_with_the_place(saved, monkeypatch):
    monkeypatch.setattr(text, "CHUNK_BYTES", 20_000)
    frame = history(rows=6000)
    frame.loc[3000:, "label"] = "cat"
    last = frame.index[frame.label == "dog"][-1]
    assert f"class 'dog' stopped at row {last:,};" in Run(saved(frame)).text
    assert [each["stopped_at"] for each in summary_of(saved(frame))["classes"]] == [None, last]


def test_a_rare_class_or_one_that_keeps_office_hours_has_not_stopped(saved):
    frame = history(rows=20_000, classes=[f"rare-{i}" for i in range(300)])
    frame.loc[(frame.index % 2000 < 500) & (frame.index % 2 == 0), "label"] = "office"
    assert "stopped" not in Run(saved(frame)).text


def test_a_file_with_no_labels_fails_and_still_gets_its_report(saved):
    with pytest.raises(UserError, match="no row could be used"):
        Run(saved(CALM.assign(label=np.nan)), "--report", "page.html")
    assert "2,000 samples skipped for having no label" in Path("page.html").read_text(encoding="utf-8")


def test_the_summary_does_not_overwrite_a_table(saved):
    with pytest.raises(
        UserError, match=r"--summary other\.csv would overwrite a file that is not a JSON file"
    ):
        Run(saved(CALM), "--summary", saved(CALM, "other.csv"))


@pytest.mark.parametrize("rows", [2000, 4000])
def test_a_label_column_of_ids_fails_and_shows_the_other_columns(saved, monkeypatch, rows):
    monkeypatch.setattr(misconfiguration, "MAX_CLASSES", 3000)
    frame = history(rows=rows).rename(columns={"label": "species"})
    with pytest.raises(UserError) as failure:
        Run(saved(frame.assign(label="r" + frame.index.astype(str))), "--summary", "summary.json")
    said = (
        json.loads(Path("summary.json").read_bytes())["warnings"][0] if rows == 2000 else str(failure.value)
    )
    assert said.endswith("Check --label (now 'label'). The other columns are: x0, x1, x2, species")


@pytest.mark.parametrize(
    ("change", "flags", "words"),
    [
        (lambda f: f.assign(tick=f.index * 0.37), [], r"serial dependence in 2 classes .*'tick'.*--ignore"),
        (lambda f: f.assign(x0=np.sin(f.index / 20) + f.x0 / 3), [], r"serial dependence .*'x0'.*`cdm tune`"),
        (lambda f: f.loc[f.index.repeat(1 + (f.index % 10 == 0))], [], r"repeated rows in 2 classes .*drop"),
        (
            lambda f: f.assign(guess="cat"),
            ["--prediction-field", "guess"],
            r"mostly wrong in 1 class \('dog'\)",
        ),
        (lambda f: f.assign(x0=f.x0.cumsum()), ["--stride", "auto"], r"cannot finish learning .*stride=1"),
        (lambda _: history(width=14), [], r"a large change can be missed .*ranks"),
    ],
    ids=["clock", "cycle", "repeats", "wrong", "unfinished", "one-sided"],
)
def test_each_warning_of_a_class_is_shown_with_its_remedy(saved, change, flags, words):
    warnings = summary_of(saved(change(history(rows=8000))), *flags)["warnings"]
    assert any(re.match(words, warning) for warning in warnings), warnings


def test_where_only_errors_alert_a_sample_with_no_prediction_is_not_monitored(saved):
    frame = history(rows=8000).assign(guess=lambda f: f.label.where(f.index % 4 == 0))
    summary = summary_of(saved(frame), "--prediction-field", "guess", "--alert-on", "errors")
    assert summary["monitored_share"] == pytest.approx(0.25, abs=0.02)
    assert "watches only those with a prediction" in summary["warnings"][0]


def test_classes_that_need_different_remedies_for_one_kind_of_warning_get_both(saved):
    frame = history(rows=2000)
    frame["x0"] = np.where(frame.label == "cat", frame.index * 0.37, np.sin(frame.index / 20) + frame.x0 / 3)
    assert re.search(
        r"in 'cat', lag-1 [^;]*; leave it out[^;]*; in 'dog', lag-1 .*`cdm tune`", Run(saved(frame)).text
    )
