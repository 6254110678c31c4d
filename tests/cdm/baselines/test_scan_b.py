from itertools import permutations

import numpy as np
import pytest
from scipy.spatial.distance import cdist, pdist, squareform
from scipy.stats import norm

from benchmarks.paper.scan_b_formula import asymptotic_threshold
from cdm.baselines import ScanB
from cdm.baselines.mmd import centred, null_deviation
from cdm.baselines.scan_b_thresholds import simulated_threshold

B, N = 50, 5


def gaussian_kernel(a, b, bandwidth):
    return np.exp(-cdist(a, b, "sqeuclidean") / (2 * bandwidth**2))


def literal_statistic(blocks, window, bandwidth):
    """The mean over the blocks of MMD² = Σ_{j≠l} h(x_j, x_l, y_j, y_l) / (B(B-1))."""
    yy, values = gaussian_kernel(window, window, bandwidth), []
    for block in blocks.reshape(N, B, -1):
        xx, xy = gaussian_kernel(block, block, bandwidth), gaussian_kernel(block, window, bandwidth)
        h = xx + yy - xy - xy.T
        values.append(h[~np.eye(B, dtype=bool)].sum() / (B * (B - 1)))
    return np.mean(values)


def test_the_alarm_is_where_the_equations_put_it():
    rng = np.random.default_rng(0)
    reference, stream = rng.normal(size=(300, 6)) * [1, 2, 3, 4, 5, 600], rng.normal(size=(400, 6))
    stream[280:] += 0.7
    stream *= [1, 2, 3, 4, 5, 600]
    detector = ScanB(reference_size=300, threshold=6)
    drift = detector.update(np.vstack([reference, stream]))[0]

    mean, deviation = reference.mean(axis=0), reference.std(axis=0)
    drawn = np.random.default_rng([0, 0, 2]).permutation(300)[: N * B]
    blocks, scaled = (reference[drawn] - mean) / deviation, (stream - mean) / deviation
    bandwidth = np.sqrt(np.median(pdist(blocks) ** 2))
    null = null_deviation(centred(gaussian_kernel(blocks, blocks, bandwidth)))
    z = {t: literal_statistic(blocks, scaled[t - B : t], bandwidth) / null for t in range(B, 401)}
    alarm = next(t for t in z if z[t] > 6)

    assert alarm > 280
    assert (drift.index, drift.samples, drift.threshold) == (300 + alarm - 1, alarm, 6)
    assert drift.statistic == pytest.approx(z[alarm], rel=1e-9)


def test_nothing_is_judged_before_the_window_is_full():
    rows = np.random.default_rng(1).normal(size=(600, 2))
    assert ScanB(threshold=3).fit(rows).update(rows + 50)[0].samples == B


def test_the_variance_is_that_of_li_et_al():
    rows = np.random.default_rng(2).normal(size=(7, 2))
    k = gaussian_kernel(rows, rows, 1.5)
    x1, x2, y1, y2, x3, x4 = np.array(list(permutations(range(7), 6))).T
    h = k[x1, x2] + k[y1, y2] - k[x1, y2] - k[x2, y1]
    h_with_other_block = k[x3, x4] + k[y1, y2] - k[x3, y2] - k[x4, y1]
    variance = (np.mean(h**2) / N + (N - 1) / N * np.mean(h * h_with_other_block)) / (B * (B - 1) / 2)
    assert null_deviation(centred(k)) ** 2 == pytest.approx(variance)


@pytest.mark.parametrize("arl0", [150, 375, 1e9])
def test_the_asymptotic_threshold_solves_the_formula(arl0):
    b = asymptotic_threshold(arl0)
    u = b * np.sqrt(2 * (2 * B - 1) / (B * (B - 1)))
    nu = (2 / u) * (norm.cdf(u / 2) - 0.5) / (u / 2 * norm.cdf(u / 2) + norm.pdf(u / 2))
    assert np.exp(b**2 / 2) / b / ((2 * B - 1) / (np.sqrt(2 * np.pi) * B * (B - 1)) * nu) == pytest.approx(
        arl0
    )


def gram_of(rows):
    distances = pdist(rows, "sqeuclidean")
    gram = centred(squareform(np.exp(-distances / (2 * np.median(distances)))))
    return gram / null_deviation(gram)


@pytest.mark.parametrize("width", [1, 16])
def test_simulated_thresholds_keep_the_arl0(width):
    rng = np.random.default_rng(3)
    threshold = np.mean(
        [simulated_threshold(gram_of(rng.normal(size=(250, width))), 200, rng) for _ in range(8)]
    )
    drifts = ScanB(reference_size=250, threshold=threshold).update(rng.normal(size=(200_000, width)))
    runs = np.array([drift.samples for drift in drifts])
    # The 8 simulations hold 1,024 streams, so their error counts too.
    assert abs(runs.mean() - 200) < 3 * runs.std() * np.sqrt(1 / len(runs) + 1 / 1024)


def test_the_threshold_rises_with_the_arl0_beyond_what_is_simulated():
    gram = gram_of(np.random.default_rng(4).normal(size=(250, 3)))
    thresholds = [simulated_threshold(gram, arl0, np.random.default_rng(5)) for arl0 in (375, 8000, 1e5, 1e9)]
    assert np.all(np.diff(thresholds) > 1)
