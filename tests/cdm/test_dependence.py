import numpy as np
import pytest
from scipy import signal, stats

from cdm import CDM
from cdm.engine.dependence import AUTO_LEVELS, WARNING_LEVELS, serial_dependence
from cdm.kernels.ordering import rank
from cdm.method import MAX_AUTO_STRIDE, Method


def autoregressive(rho, rows, seed=0):
    return signal.lfilter([1], [1, -rho], np.random.default_rng(seed).normal(size=(rows, 3)), axis=0)


def test_the_measure_is_the_largest_lag_1_rank_correlation():
    X = autoregressive(0.6, 256)
    expected = max(stats.spearmanr(column[1:], column[:-1]).statistic for column in X.T)
    assert serial_dependence(rank(X, 0), Method()) == pytest.approx(expected, abs=0.02)


@pytest.mark.parametrize("share_of_ones", [0.0, 0.01, 0.5])
def test_independent_rows_fail_no_more_than_the_level_however_tied(share_of_ones):
    rng, runs = np.random.default_rng(0), 4000
    references = [rank((rng.random((256, 4)) < share_of_ones) * 1.0, salt) for salt in range(runs)]
    for method, level in ((Method(), sum(WARNING_LEVELS)), (Method(stride="auto"), sum(AUTO_LEVELS))):
        failed = [serial_dependence(reference, method) > 0 for reference in references]
        assert np.mean(failed) < level + 3 * np.sqrt(level / runs)


def test_alternating_rows_fail_too():
    assert serial_dependence(rank(autoregressive(-0.6, 256), 0), Method(stride="auto")) > 0.4


def test_dependence_is_flagged_in_the_status_and_the_drifts():
    monitor = CDM(after_drift="hold")
    (drift,) = monitor.update(autoregressive(0.9, 5000), [0] * 5000)
    assert "serial dependence" in drift.warnings[0]
    assert "stride=auto" in drift.warnings[0]
    assert monitor.status()[0].warnings == drift.warnings


def test_a_fixed_stride_uses_every_nth_sample_of_each_class():
    X = autoregressive(0, 9000)
    X[4000:] += 2
    (thinned,) = CDM(after_drift="hold").update(X[::3], [0] * 3000)
    monitor = CDM(after_drift="hold", stride=3)
    strided, _ = sorted(monitor.update(np.repeat(X, 2, axis=0), [0, 1] * 9000), key=lambda drift: drift.label)
    assert (strided.index, strided.statistic) == (6 * thinned.index, thinned.statistic)


@pytest.mark.parametrize("feed", [CDM.fit, CDM.update])
def test_auto_doubles_until_the_test_passes_and_once_more(feed):
    # Each value comes twice, so stride 1 fails and stride 2 is independent.
    monitor = CDM(stride="auto")
    feed(monitor, np.repeat(autoregressive(0, 1000, seed=1), 2, axis=0), [0] * 2000)
    (status,) = monitor.status()
    assert (status.phase, status.stride, status.warnings) == ("monitoring", 4, ())


def test_auto_stops_at_its_cap_and_says_so():
    rows = 256 * MAX_AUTO_STRIDE + 1000
    monitor = CDM(stride="auto")
    monitor.update(np.arange(rows)[:, None], np.zeros(rows))
    (status,) = monitor.status()
    assert status.stride == MAX_AUTO_STRIDE
    assert f"even at stride {MAX_AUTO_STRIDE}" in status.warnings[0]
