from fractions import Fraction

import numpy as np
import pytest

from cdm.model.choice import chance_budget, choose_budget, count_alerts
from cdm.model.error_budget import MAX_VERSIONS
from tests.cdm.model.outcomes import MINUTE, START, drawn, monitor, outcomes, predicted

EVEN = {"a": 0.5, "b": 0.5}


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def test_the_alerts_are_those_of_the_recursion_written_out(rng):
    labels = drawn(rng, (30_000, EVEN))
    guesses = predicted(rng, labels, 0.1 + 0.1 * np.sin(np.arange(30_000) / 900))
    versions = rng.choice(["v1", "v2", None], 30_000)
    expected, sums, onsets = [], {}, {}
    for row, (wrong, version) in enumerate(zip((labels != guesses).tolist(), versions, strict=True)):
        if not sums.get(version):
            onsets[version] = row
        sums[version] = max(0, sums.get(version, 0) + wrong - Fraction(12, 100))
        if sums[version] >= 15:
            expected.append((row, version, onsets[version], float(sums[version])))
            sums[version] = 0
    alerts = monitor(error_target=0.12, error_budget=15).update(outcomes(labels, guesses, versions))
    assert len(expected) > 20
    assert [(a.index, a.model_version, a.since_position, a.statistic) for a in alerts] == expected
    assert [a.epoch for a in alerts] == list(range(len(alerts)))
    assert all(a.since_timestamp == START + MINUTE * a.since_position for a in alerts)


def test_a_model_that_is_bad_from_its_first_sample_alerts_again_and_again():
    alerts = monitor(error_target=0.5, error_budget=10).update(outcomes(["a"] * 65, ["b"] * 65))
    assert [alert.index for alert in alerts] == [19, 39, 59]
    assert (alerts[0].error_before, alerts[0].error_after) == (None, 1)


def test_a_canary_that_is_three_times_as_wrong_is_named(rng):
    labels, versions = drawn(rng, (40_000, EVEN)), drawn(rng, (40_000, {"v7": 0.95, "v8": 0.05}))
    guesses = predicted(rng, labels, np.where(versions == "v8", 0.3, 0.1))
    watcher = monitor(error_target=0.12, error_budget=100)
    alerts = watcher.update(outcomes(labels, guesses, versions))
    assert {alert.model_version for alert in alerts} == {"v8"}
    assert alerts[0].summary.startswith(
        "Model 'v8' has made 100 more errors than its 12% target allows since "
    )
    canary = next(one for one in watcher.status().versions if one.version == "v8")
    assert canary.error_rate == pytest.approx(0.3, abs=3 * np.sqrt(0.21 / 1000))
    assert canary.excess_per_day == pytest.approx(0.05 * 1440 * 0.18, rel=0.3)


def test_the_label_is_the_class_that_added_most_errors_since_the_onset(rng):
    labels = drawn(rng, (6000, EVEN))
    rates = np.where(np.arange(6000) < 5000, 0.1 * (labels == "a"), 0.8 * (labels == "b"))
    alert = monitor(error_target=0.1, error_budget=50).update(
        outcomes(labels, predicted(rng, labels, rates))
    )[0]
    assert alert.label == "b"
    assert abs(alert.since_position - 5000) < 50
    assert alert.error_before == pytest.approx(0.05, abs=0.01)


def test_a_sample_without_its_label_or_prediction_is_no_error_and_no_success():
    watcher = monitor(error_target=0.1, error_budget=5)
    assert not watcher.update(outcomes(["a", None, "a", "true"], ["b", "b", None, "1"]))
    [status] = watcher.status().versions
    assert (status.predictions, status.errors, status.spent) == (2, 1, 0.8)


def test_the_latest_of_many_versions_has_its_own_sum():
    versions = [f"v{row // 100}" for row in range(20_000)]
    watcher = monitor(error_target=0.1, error_budget=50)
    [alert] = watcher.update(outcomes(["a"] * 20_000, ["a"] * 19_900 + ["b"] * 100, versions))
    assert alert.model_version == "v199"
    assert (len(watcher.status().versions), watcher.status().warnings) == (MAX_VERSIONS, {})


def test_a_version_field_that_holds_ids_neither_blinds_the_budget_nor_grows_the_state():
    watcher = monitor(error_target=0.1, error_budget=100)
    ids = list(map(str, range(20_000)))
    assert len(watcher.update(outcomes(["a"] * 20_000, ["b"] * 20_000, ids))) > 150
    assert "CDM_VERSION_FIELD" in watcher.status().warnings["too_many_versions"]
    assert len(watcher.to_bytes()) < 10_000


def test_missing_predictions_or_labels_give_a_warning_until_they_return():
    watcher = monitor(error_target=0.1, error_budget=100)
    watcher.update(outcomes(["a"] * 300))
    assert list(watcher.status().warnings) == ["no_predictions"]
    watcher.update(outcomes(["a"] + [None] * 10_000, ["a"] * 10_001))
    assert list(watcher.status().warnings) == ["no_labels"]
    watcher.update(outcomes(["a"], ["a"]))
    assert not watcher.status().warnings


def test_the_chosen_budget_is_not_spent_by_a_steady_model_but_is_by_a_worse_one(rng):
    labels = drawn(rng, (50_000, EVEN))
    histories = [outcomes(labels, predicted(rng, labels, rate)) for rate in (0.1,) * 6 + (0.15,)]
    target, budget = choose_budget(histories[0], most_alerts=5)
    assert 0.1 < target <= 0.12
    counts = [count_alerts(history, target, budget) for history in histories]
    assert counts[:-1] == [0] * 6
    assert counts[-1] > 5


def test_the_chosen_budget_is_about_the_smallest_that_keeps_to_the_alerts_allowed(rng):
    labels = drawn(rng, (50_000, EVEN))
    history = outcomes(labels, predicted(rng, labels, np.where(np.arange(50_000) < 25_000, 0.05, 0.3)))
    target, budget = choose_budget(history, most_alerts=3, target=0.1)
    assert budget > chance_budget(0.175, target, 50_000)
    assert count_alerts(history, target, budget) <= 3 < count_alerts(history, target, budget / 1.25)
