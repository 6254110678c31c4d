"""The compiled kernels against the equations, written out in NumPy with no regard for speed."""

import numpy as np
import pytest
from scipy import stats

from cdm import CDM
from cdm.kernels.bins import bin_counts
from cdm.kernels.ordering import rank, salt_for, uniforms
from cdm.parts.tree import build_tree, find_bin
from cdm.thresholds import ewma_thresholds, scan_thresholds

N, K, LAM = 256, 16, 0.03
PI = np.array([16] * 15 + [17]) / 257


def continuous(rng, n):
    return rng.normal(size=(n, 4))


def tied_and_missing(rng, n):
    X = rng.poisson(1.0, size=(n, 4)).astype(float)
    X[:, 1] = 1.7e12
    X[rng.random(n) < 0.3, 2] = np.nan
    X[rng.random(n) < 0.1, 2] = -np.inf
    return X


def pairs(X):
    """Every cell as a tuple that orders as the method does: missing first, then by value, then by u."""
    u = uniforms(salt_for("ties", 0, "a", 0), *X.shape).T
    return [
        [(0, 0, u) if np.isnan(x) else (1, x, u) for x, u in zip(*row, strict=True)]
        for row in zip(X, u, strict=True)
    ]


def tree_statistics(X):
    cells = pairs(X)
    plan = build_tree(rank(X[:N], 0), K, salt_for("cuts", 0, "a", 0)).reshape(-1, 4)[:, :2].astype(int)
    remaining, cuts = cells[:N], []
    for feature, side in plan:
        remaining = sorted(remaining, key=lambda row: row[feature], reverse=bool(side > 0))
        cuts.append((feature, side, remaining[N // K - 1][feature]))
        remaining = remaining[N // K :]
    Z = PI.copy()
    for row in cells[N:]:
        inside = [row[j] >= edge if side > 0 else row[j] <= edge for j, side, edge in cuts]
        b = np.eye(K)[[*inside, True].index(True)]
        Z = (1 - LAM) * Z + LAM * b
        yield np.sum((Z - PI) ** 2 / PI)


def scan_statistics(X):
    cells, width = pairs(X), X.shape[1]
    edges = [sorted(row[j] for row in cells[:N])[N // K - 1 :: N // K][: K - 1] for j in range(width)]
    normal = stats.norm.ppf(np.cumsum(PI) - PI / 2)
    scores = np.array([(s - PI @ s) / np.sqrt(PI @ (s - PI @ s) ** 2) for s in (normal, normal**2)])
    fast, slow = np.zeros((2, width)), np.zeros((2, width))
    for row in cells[N:]:
        now = scores[:, [sum(edge < row[j] for edge in edges[j]) for j in range(width)]]
        fast, slow = 0.9 * fast + 0.1 * now, 0.99 * slow + 0.01 * now
        yield max(
            np.abs(fast * [[1], [0.85]]).max() / np.sqrt(0.1 / 1.9 + 1 / (N + 2)),
            np.abs(slow).max() / np.sqrt(0.01 / 1.99 + 1 / (N + 2)),
        )


def observed(monitor, X):
    monitor.fit(X[:N], ["a"] * N)
    for row in X[N:]:
        drifts = monitor.update([row], ["a"])
        (status,) = monitor.status()
        yield status.statistic, status.threshold, bool(drifts)
        if drifts:
            return


def drifting(make):
    X = make(np.random.default_rng(1), N + 600)
    X[N + 300 :, 0] += 2
    return X


@pytest.mark.parametrize("make", [continuous, tied_and_missing])
def test_statistic_threshold_and_alarm_are_the_papers(make):
    X, h = drifting(make), ewma_thresholds(N, K, LAM, 1e5)
    seen = list(observed(CDM(after_drift="hold"), X))
    assert 300 < len(seen) < 600
    for t, (got, T) in enumerate(zip(seen, tree_statistics(X), strict=False), 1):
        assert got == (pytest.approx(T, rel=1e-12), h.at(t), h.at(t) < T)


@pytest.mark.parametrize("make", [continuous, tied_and_missing])
def test_combined_shows_the_part_nearer_its_share_of_the_budget(make):
    X, tree, scan = drifting(make), ewma_thresholds(N, K, LAM, 2e5), scan_thresholds(N, K, 2 * 4 * 1e5)
    seen = list(observed(CDM(after_drift="hold", detector="combined"), X))
    assert 300 < len(seen) < 600
    for t, (got, T, S) in enumerate(zip(seen, tree_statistics(X), scan_statistics(X), strict=False), 1):
        value, limit = max((T, tree.at(t)), (S, scan.at(t)), key=lambda part: part[0] / part[1])
        assert got == (pytest.approx(value, rel=1e-7), limit, value > limit)


@pytest.mark.parametrize("make", [continuous, tied_and_missing])
@pytest.mark.parametrize(("size", "bins"), [(256, 16), (100, 7), (4, 2)])
def test_each_bin_holds_exactly_its_reference_rows(make, size, bins):
    X = make(np.random.default_rng(2), size)
    cuts = build_tree(rank(X, 5), bins, 6)
    hits = [find_bin(cuts, row, 5, number) for number, row in enumerate(X)]
    assert np.bincount(hits).tolist() == bin_counts(size, bins).tolist()


def test_cuts_use_every_feature_before_repeating_and_ignore_the_data():
    rng = np.random.default_rng(3)
    one, other = (
        build_tree(rank(make(rng, N), 1), K, 2).reshape(-1, 4) for make in (continuous, tied_and_missing)
    )
    assert (one[:, :2] == other[:, :2]).all()
    assert [sorted(one[at : at + 4, 0]) for at in (0, 4, 8)] == [[0, 1, 2, 3]] * 3
    assert set(one[:, 1]) == {-1, 1}


def test_tie_breakers_are_uniform_and_unrelated():
    u = np.concatenate([uniforms(salt_for("ties", 0, "a", epoch), 20_000, 3) for epoch in range(2)])
    assert stats.kstest(u.ravel(), "uniform").pvalue > 0.001
    correlations = np.corrcoef(np.concatenate([u[:, 1:], u[:, :-1]])) - np.eye(12)
    assert np.abs(correlations).max() < 4 / np.sqrt(20_000)
