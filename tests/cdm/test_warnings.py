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


def standing(monitor):
    return dict(monitor.status()[0].concerns)


def minutes(numbers):
    return np.datetime64("2026-01-01", "ms") + np.asarray(numbers) * np.timedelta64(1, "m")


@pytest.mark.parametrize("options", [{}, {"window": 360}], ids=str)
def test_features_that_went_blank_keep_their_warning_through_new_references_until_a_reset(options):
    X, monitor = frame(one=1.0), CDM(detector="ranks", **options)
    X.loc[2000:, ["age", "one"]] = np.nan
    monitor.update(X, [0] * 4000)
    monitor.fit(X[3000:], [0] * 1000)
    assert (monitor.status()[0].epoch, "('age', 'one')" in standing(monitor)["gone_blank"]) == (2, True)
    monitor.reset(0)
    monitor.update(X[3000:], [0] * 1000)
    assert standing(monitor) == {}


@pytest.mark.parametrize("options", [{"detector": "ranks"}, {"window": 1000, "min_shift": 0.3}], ids=str)
def test_a_flag_that_died_is_named_until_it_comes_back(options):
    flag = (np.random.default_rng(1).random(14_000) < 0.03) & (np.arange(14_000) < 4000)
    X, monitor = frame(14_000, flag=flag, always=1.0), CDM(**options)
    monitor.update(X, [0] * 14_000)
    assert "('flag')" in standing(monitor)["constant"]
    monitor.update(X[:500], [0] * 500)
    assert "constant" not in standing(monitor)


def test_rare_flags_and_sparse_features_get_no_warning_by_chance():
    rng, shares = np.random.default_rng(0), np.geomspace(1e-4, 0.5, 100)
    X = np.hstack(
        [rng.random((20_000, 100)) < shares, np.where(rng.random((20_000, 100)) < shares, 1, np.nan)]
    )
    monitor = CDM(detector="combined", arl0=1e9)
    for rows in np.split(X, 40):
        monitor.update(rows, [0] * len(rows))
        assert not {"constant", "gone_blank"} & set(standing(monitor))


def test_a_clock_that_froze_is_noticed_but_not_one_that_counts_whole_days():
    rows = np.arange(12_000)
    for times, is_frozen in ((np.minimum(rows, 3100), True), (rows // 1440 * 1440, False)):
        monitor = CDM(detector="ranks", window="2d")
        monitor.update(frame(12_000) + 5 * (rows >= 3000)[:, None], [0] * 12_000, times=minutes(times))
        assert ("no_times" in standing(monitor)) == is_frozen


def test_predictions_that_ceased_are_noticed_but_not_sparse_ones():
    rows = np.arange(4000)
    for is_predicted, has_ceased in ((rows < 3000, True), (rows % 300 == 0, False), (rows < 0, False)):
        monitor = CDM(detector="ranks")
        monitor.update(frame(), [0] * 4000, predictions=np.where(is_predicted, 0, None))
        assert ("no_predictions" in standing(monitor)) == has_ceased


def test_a_class_that_stopped_says_so_and_a_rare_one_does_not():
    rows = np.arange(20_000)
    y = np.where(rows % 400 == 0, "rare", np.where((rows % 2 == 1) & (rows < 2000), "gone", "usual"))
    monitor = CDM(detector="ranks", window="7d")
    monitor.update(frame(20_000), y, times=minutes(10 * rows))
    monitor.update(frame(1), ["stray"], times=minutes([10**8]))
    assert [status.label for status in monitor.status() if status.stopped] == ["gone"]
    assert "no sample since 14 Jan 2026" in standing(monitor)["stopped"]


def test_a_time_of_day_in_a_supplied_reference_is_no_clock_and_a_counter_is():
    for values, is_clock in ((np.arange(4000) % 900, False), (np.arange(4000), True)):
        monitor = CDM(detector="ranks", window="7d").fit(frame(departure=values), [0] * 4000)
        assert ("dependence" in standing(monitor)) == is_clock


def test_a_time_of_day_in_a_short_reference_is_no_clock_once_a_window_has_shown_its_cycle():
    X = frame(departure=np.arange(4000) % 900)
    monitor = CDM(detector="ranks", window=1800, min_shift=0.9).fit(X[:300], [0] * 300)
    assert "dependence" in standing(monitor)
    monitor.update(X[300:], [0] * 3700)
    assert "dependence" not in standing(monitor)
