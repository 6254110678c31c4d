import dataclasses
import itertools
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cdm import CDM
from cdm.model import ModelMonitor
from cdm.model_settings import ModelSettings
from tests.cdm.model.outcomes import drawn, monitor, outcomes
from worker.records.refusal import Refusal
from worker.wire.outcomes import decode_outcomes, encode_outcomes

COUNT = 12_000
BOTH = {"error_target": 0.2, "error_budget": 40, "share_change": 2}


def eventful():
    rng = np.random.default_rng(1)
    mixes = [{"a": 0.7, "b": 0.2, None: 0.1}, {"a": 0.3, "b": 0.6, None: 0.1}, {"a": 0.3, "c": 0.7}]
    labels = drawn(rng, *((COUNT // 3, mix) for mix in mixes)).astype(object)
    guesses = np.where(rng.random(COUNT) < 0.35, rng.choice(["a", "b", None], COUNT), labels)
    versions = [f"v{rng.integers(40)}" if 3000 < row < 6000 else f"w{row // 5000}" for row in range(COUNT)]
    return outcomes(labels, guesses, versions)


STREAM = eventful()


@pytest.mark.parametrize("window", [None, "12h", 500])
@settings(max_examples=12)
@given(cuts=st.lists(st.integers(0, COUNT), max_size=12), most_bytes=st.integers(2000, 100_000))
def test_no_split_packing_or_restart_changes_an_alert_or_the_state(window, cuts, most_bytes):
    whole, piecemeal = (monitor(**BOTH, window=window) for _ in range(2))
    expected, alerts = whole.update(STREAM), []
    for start, end in itertools.pairwise([0, *sorted(cuts), COUNT]):
        for value in encode_outcomes(STREAM.select(slice(start, end)), most_bytes):
            piece, first = decode_outcomes(value, 0), piecemeal.samples
            piece = dataclasses.replace(piece, positions=first + np.arange(len(piece)))
            alerts += [dataclasses.replace(one, index=first + one.index) for one in piecemeal.update(piece)]
        piecemeal = ModelMonitor.from_bytes(piecemeal.to_bytes(), piecemeal.settings)
    assert {alert.detector for alert in expected} == {"budget", "shares", "predicted-shares"}
    assert alerts == expected
    assert piecemeal.to_bytes() == whole.to_bytes()


def test_a_new_budget_keeps_what_was_spent_and_a_new_window_starts_a_new_reference():
    watcher = monitor(**BOTH)
    watcher.update(outcomes(["a", "b"] * 50, ["a"] * 100))
    changed = ModelMonitor.from_bytes(
        watcher.to_bytes(), ModelSettings(**BOTH | {"error_budget": 80}, window=64)
    )
    before, after = watcher.status(), changed.status()
    assert after.versions[0].spent == before.versions[0].spent > 0
    assert (before.shares[0].reference_share, after.shares[0].reference_share) == (0.5, None)


@pytest.mark.parametrize("damage", [lambda data: data[:-1], lambda data: data[9:], lambda data: b"[]\n"])
def test_damaged_state_is_refused(damage):
    watcher = monitor(**BOTH)
    watcher.update(STREAM)
    with pytest.raises(ValueError, match=r"cannot be read|buffer size|do not match"):
        ModelMonitor.from_bytes(damage(watcher.to_bytes()), watcher.settings)


@pytest.mark.parametrize(
    ("old", "new"),
    [
        (b"outcomes", b"outcomez"),
        (b"version\x01", b"version\x02"),
        (b"count\x02", b"count\x03"),
        (b"\xa1b", b"\xa1a"),
        (b"\x00\x00\x01\x00", b"\x00\x00\x02\x00"),
    ],
)
def test_a_damaged_outcome_record_is_refused(old, new):
    [value] = encode_outcomes(outcomes(["a", "b"]))
    assert old in value
    with pytest.raises(Refusal, match="not an outcome record"):
        decode_outcomes(value.replace(old, new, 1), 0)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"error_target": 0.1}, "go together"),
        ({"error_target": 10, "error_budget": 5}, "such as 0.1 for 10%"),
        ({"error_target": 0.1, "error_budget": 0}, "a number of errors"),
        ({"share_change": 1}, "a factor above 1"),
        ({"share_change": float("nan")}, "a factor above 1"),
        ({"unlabelled": "keep"}, "skip or watch"),
    ],
)
def test_a_bad_setting_is_refused_by_name(given, message):
    with pytest.raises(ValueError, match=message):
        CDM(**given)


def test_the_library_gives_all_kinds_in_order_and_goes_on_after_a_pickle():
    X = np.random.default_rng(0).normal(size=(COUNT, 2)) + 3 * (np.arange(COUNT) > 7000)[:, None]
    columns = {
        name: np.array(list(getattr(STREAM, name)), object) for name in ("labels", "predictions", "versions")
    }

    def run(watcher, rows):
        labels, predictions, versions = (column[rows] for column in columns.values())
        alerts = watcher.update(X[rows], labels, predictions=predictions, versions=versions)
        return [dataclasses.replace(alert, index=alert.index + rows.start) for alert in alerts]

    whole, first = (CDM(**BOTH, unlabelled="watch") for _ in range(2))
    expected = run(whole, slice(0, COUNT))
    alerts = run(first, slice(0, 7001))
    resumed = pickle.loads(pickle.dumps(first))
    assert alerts + run(resumed, slice(7001, COUNT)) == expected
    assert {alert.kind for alert in expected} == {"drift", "budget", "shares"}
    assert [alert.index for alert in expected] == sorted(alert.index for alert in expected)
    assert {alert.model_version for alert in expected if alert.index > 7000} <= {"w1", "w2"}
    assert resumed.model_status() == whole.model_status()
    assert "(unlabelled, predicted a)" in [status.label for status in resumed.status()]
    assert {share.label for share in resumed.model_status().shares} == {"a", "b", "c"}


def test_a_new_reference_does_not_hide_a_bad_model():
    watcher, X, y = CDM(error_target=0.1, error_budget=100), np.zeros((300, 1)), ["a"] * 300
    guesses = ["a", "a", "b"] * 100
    assert not watcher.update(X, y, predictions=guesses, versions="v2")
    [alert] = watcher.fit(X, y, predictions=guesses).update(X, y, predictions=guesses, versions="v2")
    assert (alert.kind, alert.model_version) == ("budget", "v2")


def test_a_budget_without_predictions_is_refused():
    with pytest.raises(ValueError, match="pass predictions="):
        CDM(error_target=0.1, error_budget=10).update([[0]], ["a"])
