"""The error budget and class shares that `cdm tune` chooses, and the model columns that it recognises."""

import numpy as np
import pytest

from tests.worker.tune.runs import Tune, calm, predicted
from worker.errors import UserError

GUESS = ("--prediction-field", "guess", "--json")


def kinds(run, path):
    return [alert["kind"] for alert in run.alerts(path)]


def test_a_steady_model_spends_no_budget_and_a_worse_one_does(saved):
    run = Tune(saved(predicted(calm(), 0.1)), "--alert-every", "100d", *GUESS)
    assert 0.1 < float(run.settings["CDM_ERROR_TARGET"]) <= 0.12
    assert run.settings["CDM_SHARE_CHANGE"] == "2"
    assert run.settings["CDM_ARL0"] == "61000"  # three kinds of alert share the 20,000 samples in 100 days
    assert f"has made {run.settings['CDM_ERROR_BUDGET']} more errors than the target allows" in run.words
    assert not {"budget", "shares"} & set(kinds(run, saved(predicted(calm(seed=1), 0.1, seed=1))))
    assert "budget" in kinds(run, saved(predicted(calm(seed=1), 0.2, seed=1)))


def test_rough_spells_in_the_errors_raise_the_budget_until_all_kinds_are_within_the_allowed_alerts(saved):
    frame = calm(days=84)
    path = saved(predicted(frame, np.where(frame.time.dt.day_of_week >= 5, 0.9, 0.02)))
    loose, tight = (Tune(path, "--alert-every", every, "--window", "7d", *GUESS) for every in ("1d", "30d"))
    assert loose.record["alerts_by_kind"]["budget"] >= 12
    assert float(loose.settings["CDM_ERROR_BUDGET"]) < float(tight.settings["CDM_ERROR_BUDGET"])
    assert tight.record["alerts"] <= 84 / 30
    assert len(loose.alerts(path)) == loose.record["alerts"] <= 84


@pytest.mark.parametrize("as_flag", [True, False])
@pytest.mark.parametrize(
    ("name", "value"), [("error_target", "0.05"), ("error_budget", "77"), ("share_change", "1.5")]
)
def test_a_value_that_the_user_gave_is_kept_and_the_others_are_chosen(saved, name, value, as_flag):
    variable = f"CDM_{name.upper()}"
    flags, env = ([f"--{name.replace('_', '-')}", value], {}) if as_flag else ([], {variable: value})
    run = Tune(saved(predicted(calm(days=3), 0.1)), "--alert-every", "5000", *GUESS, *flags, env=env)
    assert run.settings[variable] == value
    assert {"CDM_ERROR_TARGET", "CDM_ERROR_BUDGET", "CDM_SHARE_CHANGE"} <= set(run.settings)


def test_a_given_budget_that_is_spent_too_often_gets_a_warning(saved):
    flags = ("--error-target", "0.01", "--error-budget", "10")
    run = Tune(saved(predicted(calm(days=10), 0.1)), "--alert-every", "5d", *GUESS, *flags)
    assert "model_alerts" in run.warnings
    assert run.record["alerts_by_kind"]["budget"] > 10


@pytest.mark.parametrize(("low", "high", "factor"), [(0.4, 0.6, "3"), (0.02, 0.98, None)])
def test_shares_that_keep_swinging_get_a_larger_factor_or_none(saved, low, high, factor):
    frame = calm(days=60, a_day=400)
    share = np.where(frame.index // 4000 % 2, low, high)
    frame["label"] = np.where(np.random.default_rng(3).random(len(frame)) < share, "cat", "dog")
    run = Tune(saved(frame), "--alert-every", "30d", "--window", "4d", "--json")
    assert run.settings.get("CDM_SHARE_CHANGE") == factor
    assert ("shares_off" in run.warnings) == (factor is None)


def test_without_predictions_it_says_how_to_get_a_budget(saved):
    run = Tune(saved(calm(days=3)), "--alert-every", "5000", "--json")
    assert "CDM_ERROR_BUDGET" not in run.settings
    assert "--prediction-field, or let `cdm simulate`" in run.words


def scored(days=6):
    frame = calm(days)
    frame["label"] = (frame.x0 + np.random.default_rng(7).normal(size=len(frame)) > 0).astype(int)
    return frame.assign(probability=(1 / (1 + np.exp(-1.7 * frame.x0))).round(3))


def test_the_models_columns_are_left_out_with_a_suggestion_and_their_lookalikes_are_kept(saved):
    frame = scored()
    rng, late = np.random.default_rng(8), frame.index > 600
    frame = frame.assign(
        prediction=frame.probability > 0.5,
        modelVersion=np.where(late, "v2", "v1"),
        app_version=rng.choice(["1.0.1", "1.2.0"], len(frame)),
        model=rng.choice(list("abcdefg"), len(frame)),
        credit_score=rng.random(len(frame)).round(3),
        is_member=frame.x0 > 0.5,
    )
    run = Tune(saved(frame), "--alert-every", "5000", "--json")
    assert run.settings["CDM_IGNORE"] == "modelVersion,prediction,probability"
    prediction, score, version = run.suggested
    assert (prediction, version) == (
        {"CDM_PREDICTION_FIELD": "prediction"},
        {"CDM_VERSION_FIELD": "modelVersion"},
    )
    assert score["CDM_PREDICTION_FIELD"] == "probability"
    assert 0.4 <= float(score["CDM_PREDICTION_THRESHOLD"]) <= 0.6

    again = Tune("history.csv", "--alert-every", "5000", "--json", env=run.settings | score | version)
    assert (score | version).items() <= again.settings.items()
    assert 0.2 < float(again.settings["CDM_ERROR_TARGET"]) < 0.35
    assert not again.suggested


def test_a_column_that_holds_the_labels_is_a_prediction_whatever_its_name(saved):
    run = Tune(saved(predicted(calm(days=3), 0.1)), "--alert-every", "5000", "--json")
    assert run.suggested == [{"CDM_PREDICTION_FIELD": "guess"}]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--prediction-field probability --alert-on errors", "prediction.threshold"),
        ("--prediction-field probability --prediction-threshold 50", "same side"),
        ("--prediction-field probability --prediction-threshold 0.5 --label pet", "0 and 1|1 or true"),
        ("--prediction-field pet", "not among its labels"),
        ("--version-field empty", "no sample in history.csv has a value there"),
        ("--alert-on errors", "no predictions"),
        ("--error-target 0.1", "need predictions.*cdm simulate"),
        ("--error-target 10", "error rate from 0 to below 1"),
        ("--share-change twice", "'twice': give a number"),
    ],
)
def test_settings_that_could_not_alert_are_refused(saved, flags, message):
    with pytest.raises(UserError, match=message):
        Tune(
            saved(scored(days=2).assign(pet=calm(days=2).label, empty=None)),
            "--alert-every",
            "5000",
            *flags.split(),
        )


def test_sparse_labels_get_the_suggestion_to_watch_the_rest_and_then_the_rest_count(saved):
    frame = calm(days=30)
    path = saved(frame.assign(label=frame.label.where(frame.index % 5 == 0)))
    run = Tune(path, "--alert-every", "10d", "--json")
    assert {"CDM_UNLABELLED": "watch"} in run.suggested
    watching = Tune(path, "--alert-every", "10d", "--unlabelled", "watch", "--json")
    assert watching.settings["CDM_UNLABELLED"] == "watch"
    assert int(watching.settings["CDM_ARL0"]) == pytest.approx(5 * int(run.settings["CDM_ARL0"]), rel=0.05)
    assert "--unlabelled" not in watching.words
