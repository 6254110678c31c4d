"""What every baseline promises on a long stream."""

import numpy as np
import pandas as pd
import pytest

from cdm.baselines import ECDD, QTEWMA, ScanB

SIZE = 256
BASELINES = {
    "qt-ewma": lambda **settings: QTEWMA(**{"classes": 1, "reference_size": SIZE} | settings),
    "scan-b": lambda **settings: ScanB(**{"reference_size": SIZE} | settings),
    "ecdd": lambda **settings: ECDD(**{"reference_size": SIZE} | settings),
    "ecdd-lda": lambda **settings: ECDD(**{"reference_size": SIZE, "classifier": "lda"} | settings),
}


@pytest.fixture(params=BASELINES)
def make(request):
    return BASELINES[request.param]


def stream(rows=3000, changes=(1000, 2000)):
    """Two classes, which at each change move far and swap sides."""
    rng = np.random.default_rng(0)
    y, era = rng.integers(2, size=rows), np.searchsorted(changes, np.arange(rows), side="right")
    return rng.normal(size=(rows, 3)) + (1.5 * ((y + era) % 2) + 6 * era)[:, None], y


def summary(drifts, start=0):
    return [(start + d.index, d.epoch, d.samples, d.statistic, d.threshold) for d in drifts]


def test_each_change_gives_one_drift_and_a_new_reference(make):
    first, second = make().update(*stream())
    assert 1000 <= first.index < 1300
    assert 2000 <= second.index < 2300
    assert (first.epoch, first.samples, first.label) == (0, first.index + 1 - SIZE, "")
    assert (second.epoch, second.samples) == (1, second.index - first.index - SIZE)


def test_drifts_do_not_depend_on_the_batches(make):
    X, y = stream()
    whole, detector, pieces = make(arl0=1000).update(X, y), make(arl0=1000), []
    cuts = np.sort(np.random.default_rng(1).integers(3000, size=400)).tolist()
    for start, end in zip([0, *cuts], [*cuts, 3000], strict=True):
        batch = X[start:end].copy()
        pieces += summary(detector.update(batch, y[start:end]), start)
        batch[:] = 0  # callers may reuse their buffers
    assert pieces == summary(whole) != []


@pytest.mark.parametrize("supplied", [0, 100, SIZE, 700])
def test_a_short_reference_is_topped_up_and_a_long_one_sampled(make, supplied):
    X, y = stream(1300)
    (drift,) = make().fit(X[:supplied], y[:supplied]).update(X[supplied:], y[supplied:])
    assert (drift.epoch, drift.samples) == (0, drift.index + 1 - max(0, SIZE - supplied))


@pytest.mark.filterwarnings("error")
def test_blank_infinite_constant_and_huge_features_hide_no_drift(make):
    X, y = stream(1500)
    rng = np.random.default_rng(2)
    X[rng.random(X.shape) < 0.05] = np.nan
    X[rng.random(X.shape) < 0.002] = np.inf
    X = np.column_stack([X, np.full(1500, 0.1), np.full(1500, np.nan), rng.choice([-1e308, 1e60], 1500)])
    (drift,) = make().update(X, y)
    assert drift.index >= 1000
    assert np.isfinite([drift.statistic, drift.threshold]).all()


@pytest.mark.filterwarnings("error")
def test_a_constant_stream_raises_no_drift(make):
    assert make().update(np.full((1500, 2), 0.1), ["only"] * 1500) == []


def test_named_columns_may_come_in_any_order(make):
    X, y = stream(1300)
    frame = pd.DataFrame(X * [1, 10, 100], columns=["a", "b", "c"])
    drifts = [
        make().fit(frame[:500], y[:500]).update(frame[500:][list(order)], y[500:]) for order in ("abc", "cab")
    ]
    assert summary(drifts[0]) == summary(drifts[1]) != []


def test_another_width_is_refused(make):
    X, y = stream(100)
    with pytest.raises(ValueError, match="2 features, but 3"):
        make().fit(X, y).update(X[:, :2], y)


@pytest.mark.parametrize(
    "setting", [{"arl0": 5}, {"reference_size": 8}, {"reference_size": 300.5}, {"seed": -1}]
)
def test_a_bad_setting_is_named(make, setting):
    with pytest.raises(ValueError, match=next(iter(setting))):
        make(**setting)


@pytest.mark.parametrize(
    ("baseline", "setting"),
    [
        (QTEWMA, {"classes": 0}),
        (ScanB, {"threshold": np.nan}),
        (ECDD, {"classifier": "svm"}),
        (ECDD, {"limit": 3}),
    ],
)
def test_a_bad_setting_of_one_baseline_is_named(baseline, setting):
    with pytest.raises(ValueError, match=next(iter(setting))):
        baseline(**setting)
