import numpy as np
import pytest

from cdm.baselines import QTEWMA
from cdm.thresholds import ewma_thresholds


def test_the_alarm_is_where_the_equations_put_it_with_m_times_k_bins():
    classes, bins, size, lam = 2, 8, 128, 0.03
    rng = np.random.default_rng(0)
    reference, stream = rng.normal(size=(classes * size, 1)), rng.normal(size=(3000, 1))
    stream[40:] = 9
    detector = QTEWMA(classes=classes, arl0=1000, bins=bins, reference_size=size).fit(reference)
    # Rows beyond either end of the reference fall in that end's bin, whatever the order of the cuts.
    stream[:40, 0] = np.tile([-9, 9], 20)
    drift = detector.update(stream, rng.integers(2, size=3000))[0]

    pi = np.array([16] * 15 + [17]) / 257
    thresholds, z = ewma_thresholds(classes * size, classes * bins, lam, 1000), pi
    for t, value in enumerate(stream[:, 0], 1):
        z = (1 - lam) * z + lam * (np.arange(16) == (value > 0))
        statistic = np.sum((z - pi) ** 2 / pi)
        if statistic > thresholds.at(t):
            break
    assert t > 1
    assert (drift.samples, drift.statistic, drift.threshold) == pytest.approx(
        (t, statistic, thresholds.at(t))
    )


def test_swapped_labels_go_unseen():
    rng = np.random.default_rng(1)
    y = rng.integers(2, size=4000)
    X = rng.normal(size=(4000, 2)) + 3 * y[:, None]
    swapped = np.where(np.arange(4000) < 1000, y, 1 - y)
    drifts = [QTEWMA(classes=1, arl0=1000).update(X, labels) for labels in (y, swapped, None)]
    assert drifts[0] == drifts[1] == drifts[2] != []


def test_more_classes_than_a_histogram_has_room_for_are_accepted():
    assert QTEWMA(classes=100_000).update([], []) == []
