import gzip
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from cdm import CDM
from cdm.baselines import ECDD, QTEWMA, ScanB
from tests.integration.processes import Cdm
from tests.worker.backtest.histories import CHANGE, Run, essentials, features, history
from worker.errors import UserError
from worker.tables import text

HISTORY = history()
TIMED = HISTORY.assign(time=pd.date_range("2026-11-01", periods=len(HISTORY), freq="min"))


def by_library(frame, monitor):
    drifts = monitor.update(features(frame), frame.label)
    assert drifts
    return [(int(frame.index[d.index]), d.label, d.epoch, d.samples, d.statistic) for d in drifts]


@pytest.mark.parametrize(
    "options", [{}, {"detector": "combined"}, {"stride": 2}, {"after_drift": "hold"}], ids=str
)
def test_the_alerts_are_the_librarys_however_the_file_is_batched(saved, monkeypatch, options):
    monkeypatch.setattr(text, "CHUNK_BYTES", 5000)
    flags = [word for name, value in options.items() for word in (f"--{name.replace('_', '-')}", value)]
    run = Run(saved(HISTORY), "--json", "--report", "page.html", *flags)
    assert essentials(run.alerts) == by_library(HISTORY, CDM(**options))


def test_a_file_as_a_european_spreadsheet_saves_it_gives_the_clean_files_alerts(saved):
    frame = HISTORY.assign(label=HISTORY.label.map({"cat": "NA", "dog": "chèvre"}))
    reordered = frame[["label", "x2", "x1", "x0"]].rename(columns={"x1": "X1 ", "label": "Label"})
    Path("messy").write_bytes(("Export\r\n\r\n" + reordered.to_csv(sep=";", decimal=",")).encode("cp1252"))
    clean = essentials(Run(saved(frame), "--json").alerts)
    assert [label for _, label, *_ in clean] == ["chèvre"]
    assert essentials(Run("messy", "--json").alerts) == clean
    assert essentials(Run("-", "--json", stdin=gzip.compress(Path("messy").read_bytes())).alerts) == clean


@pytest.mark.parametrize(
    "paths", [["days/b.parquet", "days/a.parquet"], ["days/*.parquet"], ["days"]], ids=str
)
def test_several_files_a_pattern_or_a_folder_are_one_history_in_time_order(saved, paths):
    Path("days").mkdir()
    TIMED[:2000].to_parquet("days/b.parquet", index=False)
    TIMED[2000:].to_parquet("days/a.parquet", index=False)
    assert Run(*paths, "--json").records == Run(saved(TIMED), "--json").records != []


def test_the_summary_does_not_overwrite_a_file_that_a_pattern_names():
    HISTORY.to_json("day.jsonl", orient="records", lines=True)
    with pytest.raises(UserError, match="would overwrite the data"):
        Run("*.jsonl", "--summary", "day.jsonl")


def test_numbers_that_are_declared_text_are_monitored_as_categories(saved):
    codes = np.random.default_rng(0).choice([10, 20, 30, 40], len(HISTORY))
    frame = history(classes=("cat",)).assign(
        x1=0, code=np.where((HISTORY.index > CHANGE) & (codes == 20), 21, codes)
    )
    [alert] = Run(
        saved(frame), "--json", "--detector", "ranks", "--text", "code", "--report", "page.html"
    ).alerts
    assert "<span>21</span>" in Path("page.html").read_text(encoding="utf-8")
    assert (alert["features"][0]["direction"], alert["features"][0]["category"]) == ("categories", "21")


def test_several_arl0s_in_one_pass_give_what_each_gives_alone(saved):
    alone = [Run(saved(HISTORY), "--json", env={"CDM_ARL0": arl0}).records for arl0 in ("1000", "1e5")]
    assert alone[0] != alone[1]
    assert Run(saved(HISTORY), "--json", "--arl0", "1000, 1e5").records == alone[0] + alone[1]


def test_a_reference_is_the_librarys_fit_and_needs_only_the_features(saved):
    training = history(rows=900, seed=1)
    reference = saved(training.rename(columns=str.upper).assign(note="x"), "training.csv")
    run = Run(saved(HISTORY.assign(batch=1)), "--json", "--ignore", "batch", "--reference", reference)
    assert essentials(run.alerts) == by_library(HISTORY, CDM().fit(features(training), training.label))


def test_a_reference_that_lacks_a_feature_is_refused(saved):
    with pytest.raises(UserError, match=r"training.csv: there is no column 'x2' \(a feature\)"):
        Run(saved(HISTORY), "--reference", saved(HISTORY.drop(columns="x2"), "training.csv"))


@pytest.mark.parametrize("span", [("600", "3000"), ("2026-11-01T10:00", "2026-11-03T03:00+01:00")])
def test_a_range_of_rows_or_times_is_replayed_alone(saved, span):
    run = Run(saved(TIMED), "--json", "--from", span[0], "--to", span[1])
    assert essentials(run.alerts) == by_library(HISTORY[600:3000], CDM())
    assert "2,400 samples" in run.text
    assert run.alerts[0]["timestamp"] == TIMED.time[run.alerts[0]["offset"]].timestamp() * 1000


def test_some_labels_give_just_their_share_of_the_alerts(saved):
    both = saved(HISTORY.assign(x0=HISTORY.x0 + 3 * (HISTORY.index > 3500)))
    every = Run(both, "--json").alerts
    run = Run(both, "--json", "--only", "dog", "--only", "fox")
    assert run.alerts
    assert run.alerts == [alert for alert in every if alert["label"] == "dog"] != every
    assert "no sample has the label 'fox'" in run.text


@pytest.mark.parametrize("truth", [CHANGE, "2026-11-02T16:00", "concept"])
def test_known_changes_give_the_delay(saved, truth):
    frame = TIMED.assign(concept=(TIMED.index >= CHANGE).astype(int)) if truth == "concept" else TIMED
    [(row, *_)] = by_library(HISTORY, CDM())
    run = Run(saved(frame), "--truth", truth)
    assert re.search(rf"100,000 CDM 1 [\d.]+ 1 0 {row - CHANGE} 0\b", run.text)
    assert "Features (3): x0, x1, x2 " in run.text


def test_the_alerts_expected_by_chance_count_only_monitored_samples(saved):
    # Each class learns from 256 of its samples, and every second one is skipped.
    run = Run(saved(history(rows=2000)), "--stride", 2, "--arl0", "1e4")
    assert f"10,000 CDM 0 {(2000 / 2 - 2 * 256) / 1e4:.2g}" in run.text


def test_the_summary_says_what_weakens_the_result(saved):
    frame = history(rows=1500, width=20)
    frame["x0"] = frame.x0.cumsum()
    frame.loc[:63, "label"], frame.loc[64:66, "label"] = "rare", None
    said = Run(saved(frame), "--after-drift", "hold").text
    assert "serial dependence in 2 classes ('cat', 'dog')" in said
    assert "5 of 20 features are unwatched at any one time; --detector combined" in said
    assert "1 class still learning at the end ('rare' at 25%)" in said
    assert "1 class never monitored ('rare')" in said
    assert "3 samples skipped for having no label" in said


def test_a_hostile_label_is_text_in_the_terminal(saved):
    run = Run(saved(history(classes=("cat", "[red]\x1b[2J[/x]"))))
    assert r"[red]\x1b[2J[/x]" in run.stdout
    assert "\x1b" not in run.stdout


def test_the_summary_can_be_printed_in_ascii(saved, tmp_path):
    with Cdm(tmp_path) as cdm:
        run = cdm.run(
            "backtest", saved(history(classes=("cat", "chèvre"))), env={"PYTHONIOENCODING": "ascii"}
        )
    assert r"ch\xe8vre" in run.stdout


def test_the_baselines_are_the_librarys_baselines(saved):
    frame = HISTORY.assign(label=np.where(HISTORY.index % 50 == 0, None, HISTORY.label))
    run = Run(saved(frame), "--compare", "--arl0", 1000, "--truth", CHANGE, "--report", "page.html")
    frame = frame.dropna()
    baselines = {
        "label-blind QT-EWMA": QTEWMA(classes=2, arl0=1000),
        "Scan-B": ScanB(arl0=1000, reference_size=512),
        "ECDD": ECDD(arl0=1000, reference_size=512),
    }
    for name, baseline in baselines.items():
        rows = [frame.index[drift.index] for drift in baseline.update(features(frame), frame.label)]
        after = [row - CHANGE for row in rows if row >= CHANGE]
        scores = f"1 0 {after[0]:,} {len(rows) - 1}" if after else f"0 1 {len(rows)}"
        assert f"1,000 {name} {len(rows)} {scores}" in run.text
        assert f"<td>{name}</td>" in Path("page.html").read_text(encoding="utf-8")


def test_an_option_for_topics_is_not_dropped_in_silence(saved):
    assert "--skip-controls applies only to --topic" in Run(saved(HISTORY), "--skip-controls").text


def test_an_empty_range_is_said_to_be_empty(saved):
    assert (
        "no labelled sample is in the range" in Run(saved(HISTORY), "--from", 9999, "--report", "p.html").text
    )


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["--topic", "t"], "one history to read"),
        (["--arl0", "100,000"], "--arl0 is '100,000'"),
        (["--arl0", "often"], "--arl0 is 'often'"),
        (["--from", "yesterday"], "--from is 'yesterday'"),
        (["--from", "9", "--to", "3"], "not before"),
        (["--from", "7d"], "no time column"),
        (["--from", "0:5"], "a file has none"),
        (["--truth", "14,028"], "write rows without them"),
        (["--truth", "drift"], "no column 'drift'.*The columns are: x0, x1, x2, label"),
        (["--truth", "x0"], "has changed 1,000 times"),
        (["--report", "history.csv"], "would overwrite the data"),
        (["--report", "other.csv"], "would overwrite a file that is not a web page"),
        (["--report", "nowhere/page.html"], "no file can be written there"),
    ],
    ids=lambda value: " ".join(value) if isinstance(value, list) else "",
)
def test_a_bad_request_is_refused_with_its_cause(saved, arguments, cause):
    saved(HISTORY[:5], "other.csv")
    with pytest.raises(UserError, match=cause):
        Run(saved(HISTORY), *arguments)


@pytest.mark.parametrize(
    ("name", "arguments", "size"),
    [
        ("aedes_3class_temperature", ["--truth", "concept"], "36,000 samples, 3 classes Features (26)"),
        ("insects_gradual_balanced", ["--truth", "concept"], "24,150 samples, 6 classes Features (33)"),
        (
            "wbf_insects",
            ["--truth", "concept", "--ignore", "temperature"],
            "101,400 samples, 5 classes Features (1)",
        ),
        ("elec2", [], "45,312 samples, 2 classes Features (6)"),
    ],
)
def test_each_public_data_set_backtests_with_one_command(data_dir, name, arguments, size):
    said = Run(data_dir / f"{name}.csv.gz", *arguments).text
    assert size in said
    assert "DRIFT" in said
    assert name != "elec2" or "serial dependence in 2 classes" in said
