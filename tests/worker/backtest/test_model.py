"""The whole model in a backtest: the error budget, the class shares and versions."""

import re

import numpy as np
import pytest

from cdm import CDM
from tests.worker.backtest.histories import Run, features, summary_of
from tests.worker.backtest.traffic import BAD_DEPLOYMENT, BUDGET, CHANGE, COLUMNS, ROWS, SHARES, traffic


def of_kind(kind, run):
    return [alert for alert in run.alerts if alert["kind"] == kind]


@pytest.mark.parametrize(
    ("before", "after", "label", "words"),
    [
        (
            {"ok": 0.7, "slow": 0.29, "fraud": 0.01},
            {"ok": 0.69, "slow": 0.28, "fraud": 0.03},
            "fraud",
            "risen",
        ),
        ({"ok": 0.7, "slow": 0.3}, {"ok": 0.67, "slow": 0.28, "new": 0.05}, "new", "new class"),
        ({"ok": 0.6, "slow": 0.3, "gone": 0.1}, {"ok": 0.67, "slow": 0.33}, "gone", "not appeared"),
    ],
    ids=["a 1% class triples", "a new class takes 5%", "a class stops"],
)
def test_a_change_in_the_shares_raises_one_alert_that_names_the_class(saved, before, after, label, words):
    frame = traffic(before, after).drop(columns=["guess", "model"])
    [alert] = of_kind("shares", Run(saved(frame), "--json", *SHARES))
    assert (alert["label"], alert["offset"] > CHANGE, words in alert["summary"]) == (label, True, True)


def test_a_canary_that_is_three_times_as_wrong_is_named(saved):
    alerts = Run(saved(traffic(errors=(0.1, 0.3), canary=0.05)), "--json", *COLUMNS, *BUDGET).alerts
    assert {(alert["kind"], alert["model_version"]) for alert in alerts} == {("budget", "v2")}


def test_a_model_that_stays_bad_alerts_again_and_as_in_the_library(saved):
    frame = BAD_DEPLOYMENT
    alerts = of_kind("budget", Run(saved(frame), "--json", *COLUMNS, *BUDGET))
    assert len(alerts) == pytest.approx((ROWS - CHANGE) * (0.31 - 0.12) / 60, rel=0.1)
    drifts = CDM(error_target=0.12, error_budget=60).update(
        features(frame), frame.label, times=frame.time, predictions=frame.guess, versions=frame.model
    )
    assert [(a["offset"], a["summary"]) for a in alerts] == [
        (d.index, d.summary) for d in drifts if d.kind == "budget"
    ]


def test_a_reference_carries_its_predictions_and_cannot_hide_a_bad_model(saved):
    reference = saved(BAD_DEPLOYMENT[:4000], "training.csv")
    run = Run(saved(BAD_DEPLOYMENT[CHANGE:]), "--json", "--reference", reference, *COLUMNS, *BUDGET)
    assert of_kind("budget", run)[0]["offset"] < 500
    first = of_kind("drift", run)[0]
    assert (first["detector"], first["error_before"]) == ("errors", pytest.approx(0.1, abs=0.03))


def test_a_new_version_that_is_as_good_raises_nothing(saved):
    assert Run(saved(traffic()), "--json", *COLUMNS, *BUDGET, *SHARES).alerts == []


def test_the_summary_begins_with_the_model_and_gives_each_alerts_kind_and_sentence(saved):
    path, frame = saved(BAD_DEPLOYMENT), BAD_DEPLOYMENT
    run, summary = Run(path, *COLUMNS, *BUDGET), summary_of(path, *COLUMNS, *BUDGET)
    error, spent = (frame.guess != frame.label).mean(), summary["alerts_by_kind"]["budget"]
    lines = run.stdout.splitlines()
    assert lines[0] == f"Model: {error:.0%} of 24,000 predictions wrong"
    assert re.fullmatch(rf"Error budget \(60 errors beyond 12%\): spent {spent} times, .* hours", lines[1])
    assert re.match(
        r"  At the end: Version v2: error rate (2[89]|3[0-3]).\d%, \d+% of the budget spent.* errors a day",
        lines[2],
    )
    assert lines[4] == "Class shares: 'ok' 70%, 'slow' 30%"
    assert re.search(r"\nBUDGET  Model 'v2' has made 60 more errors", run.stdout)
    assert re.search(r"\nDRIFT   \w", run.stdout)  # the many budget alerts do not crowd it out
    assert next(iter(summary)) == "model"
    model = summary["model"]
    assert (model["error_rate"], model["budgets_spent"]) == (pytest.approx(error), spent)
    assert model["shares"] == pytest.approx(frame.label.value_counts(normalize=True).to_dict())
    assert [version["version"] for version in model["versions"]] == ["v2", "v1"]


def test_only_and_several_arl0s_do_not_change_what_the_model_monitor_sees(saved):
    arguments = saved(traffic(after={"ok": 0.67, "slow": 0.28, "new": 0.05})), "--json", *COLUMNS, *SHARES
    every = Run(*arguments).alerts
    assert Run(*arguments, "--only", "new").alerts == [a for a in every if a["label"] == "new"] != []
    assert Run(*arguments, "--arl0", "1e5,1e6").alerts == every + Run(*arguments, "--arl0", "1e6").alerts


def test_each_kind_is_scored_and_a_repeated_budget_alert_is_no_false_alarm(saved):
    run = Run(saved(BAD_DEPLOYMENT), "--json", "--truth", CHANGE, *COLUMNS, *BUDGET)
    alerts = of_kind("budget", run)
    assert f"100,000 CDM budget {len(alerts)} 1 0 {alerts[0]['offset'] - CHANGE} 0" in run.text


def test_scores_become_classes_through_a_threshold(saved):
    frame = BAD_DEPLOYMENT
    scores = frame.assign(label=frame.label == "slow", guess=np.where(frame.guess == "slow", 0.8, 0.3))
    arguments = "--json", *COLUMNS, *BUDGET
    found = of_kind("budget", Run(saved(scores), *arguments, "--prediction-threshold", 0.5))
    assert [a["offset"] for a in found] == [
        a["offset"] for a in of_kind("budget", Run(saved(frame), *arguments))
    ]


def test_boolean_labels_equal_predictions_of_1_and_0(saved):
    frame = BAD_DEPLOYMENT
    table = frame.assign(label=frame.label == "slow", guess=(frame.guess == "slow").astype(int))
    run = Run(saved(table), "--json", *COLUMNS)
    assert f"Model: {(frame.guess != frame.label).mean():.0%} of" in run.text
    assert {(a["detector"], a["offset"] > CHANGE) for a in run.alerts} == {("errors", True)}


def test_a_budget_whose_predictions_end_says_so(saved):
    frame = traffic().assign(guess=lambda frame: frame.guess.where(frame.index < CHANGE))
    warnings = summary_of(saved(frame), *COLUMNS, *BUDGET)["warnings"]
    assert any("the error budget is not watched" in warning for warning in warnings)
