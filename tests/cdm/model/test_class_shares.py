import numpy as np
import pytest

from cdm.model import class_shares
from cdm.samples import LabelColumn, Outcomes
from tests.cdm.model.outcomes import MINUTE, START, drawn, monitor, outcomes

DAY = 1440
USUAL = {"a": 0.6, "b": 0.39, "rare": 0.01}
windows = pytest.mark.parametrize("window", [None, "1d", 256, 3000])


def alerts_of(window, *stretches, seed=0):
    labels = drawn(np.random.default_rng(seed), *stretches)
    return monitor(share_change=2, window=window).update(outcomes(labels))


@windows
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("usual", [USUAL, {"a": 0.99, "rare": 0.01}])
def test_a_class_of_one_percent_that_triples_gives_one_alert_that_names_it(window, usual, seed):
    tripled = usual | {"a": usual["a"] - 0.02, "rare": 0.03}
    [alert] = alerts_of(window, (20_000, usual), (40_000, tripled), seed=seed)
    assert (alert.kind, alert.label) == ("shares", "rare")
    assert 20_000 < alert.index < 29_100
    assert alert.summary.startswith("Class 'rare' has risen from ")


@windows
def test_a_new_class_is_reported_without_waiting_for_the_window(window):
    [alert] = alerts_of(window, (20_000, USUAL), (20_000, USUAL | {"a": 0.55, "new": 0.05}))
    assert alert.label == "new"
    assert 20_000 <= alert.since_position < alert.index < 20_200
    assert alert.since_timestamp == START + MINUTE * alert.since_position
    assert alert.summary.startswith("A new class, 'new', has been among the labels since ")


@windows
def test_a_class_that_stops_is_reported_and_is_new_when_it_returns(window):
    gone, back = alerts_of(window, (20_000, USUAL), (20_000, {"a": 0.98, "rare": 0.02}), (500, USUAL))
    assert (gone.label, back.label) == ("b", "b")
    assert 19_970 < gone.since_position < 20_000 < gone.index <= 24_000
    assert "has not appeared since" in gone.summary
    assert back.summary.startswith("A new class")


def test_a_vanished_class_needs_one_window_and_changed_odds_need_two():
    even, uneven = {"a": 0.5, "b": 0.5}, {"a": 0.85, "b": 0.15}
    [vanished] = alerts_of(1000, (5000, even), (5000, {"a": 1.0}))
    [changed] = alerts_of(1000, (5000, even), (5000, uneven))
    assert (vanished.index, changed.index, changed.since_position, changed.label) == (5999, 6999, 5000, "b")
    assert not alerts_of(1000, (5000, even), (1000, uneven), (5000, even))


@windows
def test_a_change_below_the_factor_is_not_reported_however_sure(window):
    assert not alerts_of(window, (50_000, {"a": 0.5, "b": 0.5}), (100_000, {"a": 0.56, "b": 0.44}))


def test_a_slow_rise_is_measured_from_the_reference_and_not_from_the_last_window():
    steps = [(DAY, {"a": 1 - share, "b": share}) for share in np.linspace(0.1, 0.25, 60)]
    assert [alert.label for alert in alerts_of("1d", *steps)] == ["b"]


def test_the_predicted_classes_are_watched_without_labels():
    guesses = drawn(np.random.default_rng(0), (5000, {"a": 0.8, "b": 0.2}), (5000, {"a": 1.0}))
    [alert] = monitor(share_change=2).update(
        outcomes([None] * 10_000, guesses, ["v1"] * 5000 + ["v2"] * 5000)
    )
    assert (alert.label, alert.detector, alert.model_version) == ("b", "predicted-shares", "v2")
    assert "of the model's predictions" in alert.summary


@pytest.mark.parametrize("window", [None, 100, "1d"])
@pytest.mark.parametrize(
    "weights",
    [[1, 1], [1, 99], [1] * 1000, 1 / np.arange(1, 1001) ** 1.5],
    ids=["even", "rare", "thousand", "long tail"],
)
def test_independent_labels_alert_no_more_often_than_arl0_says(weights, window):
    """The factor is so small that only the test against chance holds the alerts back."""
    count, arl0, alerts = 50_000, 500, 0
    for seed in range(4):
        codes = np.random.default_rng(seed).choice(len(weights), (2, count), p=weights / np.sum(weights))
        labels, guesses = (LabelColumn(list(map(str, range(len(weights)))), column) for column in codes)
        positions = np.arange(count)
        stream = Outcomes(labels=labels, predictions=guesses, positions=positions, times=positions * MINUTE)
        alerts += len(monitor(share_change=1.01, arl0=arl0, window=window).update(stream))
    assert alerts <= 4 * count / arl0


def test_the_status_shows_the_recent_shares_beside_the_reference():
    watcher = monitor(share_change=5, window="7d")
    watcher.update(
        outcomes(
            drawn(np.random.default_rng(0), (30_000, USUAL), (25_000, {"a": 0.4, "b": 0.59, "rare": 0.01}))
        )
    )
    commonest = watcher.status().shares[0]
    assert commonest.label == "b"
    assert (commonest.share, commonest.reference_share) == pytest.approx((0.59, 0.39), abs=0.02)


def test_labels_that_are_ids_fill_a_bounded_table_which_forget_empties(monkeypatch):
    monkeypatch.setattr(class_shares, "MAX_CLASSES", 50)
    watcher, ids = monitor(share_change=2), list(map(str, range(5000)))
    watcher.update(outcomes(["a", "b"] * 100 + ids))
    assert len(watcher.status().shares) == 50
    assert "CDM_LABEL_FIELD" in watcher.status().warnings["too_many_classes"]
    watcher.forget(set(ids))
    watcher.update(outcomes(["a", "b"] * 2000))
    assert ({one.label for one in watcher.status().shares}, watcher.status().warnings) == ({"a", "b"}, {})


def test_a_window_without_times_gives_a_warning():
    watcher = monitor(share_change=2, window="1d")
    watcher.update(outcomes(["a", "b"] * 1000, timed=False))
    assert "CDM_TIME_FIELD" in watcher.status().warnings["no_times"]
