"""An alert's sentence, and that it quotes only figures that could occur."""

import numpy as np
import pandas as pd
import pytest

from cdm import CDM

DETECTORS = ["qt-ewma", "combined", "ranks"]
AFTER = np.arange(3000) >= 1500


def test_the_summary_is_one_line_whatever_the_names_hold():
    name = "price\n\x1b[31m" + "x" * 500
    X = pd.DataFrame({name: np.random.default_rng(0).normal(50, 1, 3000) + 30 * AFTER})
    drift = CDM(detector="ranks").update(X, ["a\nb"] * 3000)[0]
    assert drift.summary.startswith(r"Class 'a\nb' has changed over its last ")
    assert (drift.summary.isprintable(), len(drift.summary) < 200) == (True, True)
    assert "' rose from 50 to " in drift.summary


def test_the_summary_leads_with_the_errors_if_they_raised_the_alarm():
    rng = np.random.default_rng(0)
    predictions = rng.random(3000) < 0.1 + 0.4 * AFTER
    drift = CDM(window=500).update(rng.normal(size=(3000, 1)), [False] * 3000, predictions=predictions)[0]
    assert "has been misclassified more often" in drift.summary
    assert f"{100 * drift.error_after:.3g}% of its predictions are wrong, against" in drift.summary


def test_no_error_rate_is_given_from_the_few_samples_after_a_new_reference():
    rng = np.random.default_rng(0)
    monitor = CDM(detector="ranks").fit(rng.normal(size=(256, 1)), [0] * 256)
    drift = monitor.update(
        rng.normal(size=(20, 1)) + 9 * (np.arange(20) > 2)[:, None], [0] * 20, predictions=[0] * 20
    )[0]
    assert (drift.error_before, drift.error_after, "wrong" in drift.summary) == (None, None, False)


@pytest.mark.parametrize("detector", DETECTORS)
@pytest.mark.parametrize("mean", [0.3, 1, 4])
def test_a_count_that_falls_to_zero_never_goes_below_it_or_from_zero_to_zero(detector, mean):
    changes = []
    for seed in range(8):
        rng = np.random.default_rng(seed)
        X = np.column_stack([rng.poisson(mean, 3000) * ~AFTER, rng.normal(size=3000)])
        drifts = CDM(detector=detector, arl0=500, seed=seed).update(X, [0] * 3000)
        changes += [change for drift in drifts for change in drift.features if change.name == "0"]
    assert len(changes) >= 8
    for change in changes:
        assert change.before is None or (
            min(change.before, change.after) >= 0 and change.before != change.after
        )


@pytest.mark.parametrize("options", [{"min_shift": 0.3}, {"window": 400}, {}], ids=str)
@pytest.mark.parametrize(
    "rounded",
    [lambda x: x + 1e-8, lambda x: x.astype(np.float32), lambda x: x.round(4)],
    ids=["up", "32", "4"],
)
def test_a_change_of_rounding_alone_is_called_that(options, rounded):
    x = np.random.default_rng(0).choice([2 / 7, 1 / 3, 7 / 9], 3000)
    X = np.where(AFTER, rounded(x), x)[:, None]
    drift = CDM(detector="ranks", **options).update(X, [0] * 3000)[0]
    assert "only the rounding of '0' changed" in drift.summary
    assert str(drift.features[0]).startswith("0: only the rounding changed, from 0.")


def test_a_real_shift_between_levels_is_no_change_of_rounding():
    x = np.random.default_rng(0).choice([0.2, 0.5, 0.8], 3000) + 0.05 * AFTER
    assert (
        not CDM(detector="ranks", min_shift=0.3).update(x[:, None], [0] * 3000)[0].features[0].only_rounding
    )
