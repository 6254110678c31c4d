"""Each warning names the feature behind it, and a cure that works."""

import numpy as np
import pandas as pd
import pytest
from scipy import signal

from cdm import CDM
from cdm.status import warning_kind


def frame(rows=4000, **more):
    return pd.DataFrame(np.random.default_rng(0).normal(size=(rows, 2)), columns=["age", "income"]).assign(
        **more
    )


def warnings_of(X, **options):
    """Those of the class's first reference."""
    monitor = CDM(**{"detector": "ranks", "after_drift": "hold"} | options)
    monitor.update(X, [0] * len(X))
    assert [warning_kind(text) for text in monitor.status()[0].warnings] == list(
        dict(monitor.status()[0].concerns)
    )
    return dict(monitor.status()[0].concerns)


@pytest.mark.parametrize("options", [{}, {"stride": "auto"}, {"window": 1000}], ids=str)
@pytest.mark.parametrize("counter", [np.arange(4000), 1.7e12 - np.arange(4000) // 7], ids=["up", "down"])
def test_a_counter_is_named_with_ignore(counter, options):
    text = warnings_of(frame(row=counter), **options)["dependence"]
    assert ("'row'" in text, "--ignore" in text, "set stride=auto" in text, "'age'" in text) == (
        True,
        True,
        False,
        False,
    )
    assert warnings_of(frame(), **options) == {}


def test_dependence_names_its_feature_and_a_window_cures_it():
    X = frame(weather=signal.lfilter([1], [1, -0.9], np.random.default_rng(1).normal(size=4000)))
    text = warnings_of(X)["dependence"]
    assert ("in 'weather')" in text, "cdm tune" in text) == (True, True)
    assert warnings_of(X, window=1000) == {}


def test_rows_that_arrive_twice_are_noticed():
    for seed in range(20):
        X = frame()
        X = X.loc[X.index.repeat(1 + (np.random.default_rng(seed).random(4000) < 0.05))]
        assert "stride=2" in warnings_of(X)["repeats"]
    assert "repeats" not in warnings_of(X, stride=2)


def test_rows_that_are_equal_by_chance_are_not():
    rng = np.random.default_rng(0)
    for width, share in [(1, 0.0), (1, 0.5), (3, 0.1), (8, 0.5)] * 25:
        assert "repeats" not in warnings_of(rng.random((256, width)) < share)


def test_text_that_never_repeats_is_named():
    assert "('price')" in warnings_of(frame(price=[f"E{n}g=" for n in range(4000)]))["identifiers"]
    assert warnings_of(frame(shop=[f"s{n}" for n in np.random.default_rng(0).integers(200, size=4000)])) == {}


def test_a_short_reference_is_not_topped_up_in_silence():
    with pytest.warns(UserWarning, match=r"class 'a': short reference \(8 rows of 256\)"):
        monitor = CDM(detector="ranks").fit(frame(8), ["a"] * 8)
    monitor.update(frame() + 10, ["a"] * 4000)
    assert "short reference (8 rows of 256)" in monitor.status()[0].warnings[-1]


def test_a_class_that_cannot_finish_learning_says_so():
    walk = frame(drift=np.random.default_rng(1).normal(size=4000).cumsum())
    assert "cdm tune" in warnings_of(walk, stride="auto")["unfinished"]
    for size, kinds in ((256, ["unfinished"]), (32, [])):
        monitor = CDM(detector="ranks", reference_size=size)
        monitor.update(frame(8000), ["rare"] * 50 + ["usual"] * 7950)
        assert list(dict(monitor.status()[0].concerns)) == kinds


@pytest.mark.parametrize("width", [1, 2, 3, 5, 8, 15, 20])
def test_the_default_detector_warns_wherever_it_misses_a_jump(width):
    rng, missed, warned = np.random.default_rng(width), [], []
    for seed in range(24):
        monitor = CDM(seed=seed).fit(rng.normal(size=(256, width)), [0] * 256)
        warned.append("detector=ranks" in dict(monitor.status()[0].concerns).get("unwatched", ""))
        X = rng.normal(size=(500, width))
        X[:, seed % width] += 100
        missed.append(not monitor.update(X, [0] * 500))
    assert np.array(warned)[missed].all()
    assert any(missed) or width < 8
    assert not any(warned) or width > 2
