"""The compiled loops against the equations, and the rare-event estimates against exact answers."""

import numpy as np
import pytest
from scipy import stats

from cdm.kernels.bins import bin_probabilities, bin_scores
from cdm.kernels.scan_terms import term_weights
from cdm.thresholds.histograms import sample_histograms
from cdm.thresholds.splitting import crossings
from cdm.thresholds.statistic import Statistic
from cdm.thresholds.walks import alias_tables, new_seeds, random_source, walk, walk_urns


def literal_ewma(bins, lam):
    pi = z = bin_probabilities(50, 7)
    for b in bins:
        z = (1 - lam) * z + lam * np.eye(7)[b]
        yield ((z - pi) ** 2 / pi).sum()


def literal_scan(bins, _):
    averages, lams = np.zeros(4), np.array([0.1, 0.1, 0.01, 0.01])
    for b in bins:
        averages = (1 - lams) * averages + lams * np.tile(bin_scores(50, 7)[:, b], 2)
        yield np.abs(averages * term_weights(50)).max()


def urns_of(statistic, count):
    return np.tile(np.append(statistic.dirichlet, statistic.dirichlet.sum()), (count, 1))


@pytest.mark.parametrize(
    ("statistic", "literal"),
    [
        (Statistic.ewma(50, 7, 0.03), literal_ewma),
        (Statistic.ewma(50, 7, 0.5), literal_ewma),  # its lazy decay would underflow after 1,074 samples
        (Statistic.scan(50, 7), literal_scan),
    ],
)
def test_the_simulated_statistic_is_the_literal_one(statistic, literal):
    state, urn, (peak, value) = statistic.start[None].copy(), urns_of(statistic, 1), np.empty((2, 1))
    bins, values = [], []
    for seed in new_seeds(random_source(0), 1500)[:, None]:
        before = urn.copy()
        walk_urns(statistic.recursion, state, urn, seed, 1, peak, value)
        bins.append(np.argmax(urn - before))
        values.append(value[0])
    assert values == pytest.approx(list(literal(bins, statistic.recursion.fast)), abs=1e-11)


def test_the_ceiling_is_a_run_in_one_bin():
    for statistic, literal in (
        (Statistic.ewma(50, 7, 0.1), literal_ewma),
        (Statistic.scan(50, 7), literal_scan),
    ):
        highest = np.max([list(literal([b] * 200, 0.1)) for b in range(7)], axis=0)
        assert [statistic.ceiling(t) for t in range(1, 201)] == pytest.approx(highest)


def test_an_urn_gives_the_counts_of_a_dirichlet_histogram():
    statistic, runs = Statistic.ewma(8, 4, 0.1), 20_000
    states, urns = np.tile(statistic.start, (runs, 1)), urns_of(statistic, runs)
    walk_urns(statistic.recursion, states, urns, new_seeds(random_source(0), runs), 10, *np.empty((2, runs)))
    seen = np.bincount((urns[:, 3] - 3).astype(int), minlength=11)
    assert stats.chisquare(seen, runs * stats.betabinom.pmf(range(11), 10, 3, 6)).pvalue > 0.001


@pytest.mark.parametrize(("bins", "weight"), [(2, 2), (7, 0.1), (16, 1e9), (1024, 2)])
def test_alias_tables_hold_the_probabilities(bins, weight):
    p = np.vstack([np.random.default_rng(0).dirichlet([weight] * bins, 50), np.full(bins, 1 / bins)])
    for row, table in zip(p, alias_tables(p), strict=True):
        own = (table >> 16) / 2**32
        assert (own + np.bincount(table & 0xFFFF, 1 - own, bins)) / bins == pytest.approx(row, abs=1e-9)


def test_splitting_gives_the_rate_that_waiting_does():
    statistic, random, runs = Statistic.ewma(256, 16, 0.1), random_source(0), 1000
    p, level = bin_probabilities(256, 16), 2.6
    starts, picks = statistic.start[None].copy(), np.zeros(runs, dtype=np.int64)
    seeds, aliases = new_seeds(random, runs), alias_tables(p[None])
    waited = walk(
        statistic.recursion,
        starts,
        picks,
        starts.copy(),
        aliases,
        seeds,
        10**9,
        np.inf,
        level,
        np.empty(runs),
    )
    split = (
        np.array([crossings(statistic, p, 400, 1e-7, random).rates(level) for _ in range(100)])
        * waited
        / runs
    )
    assert waited / runs > 5_000
    assert split.mean() == pytest.approx(1, abs=3 * np.sqrt(split.var() / len(split) + 1 / runs))


def test_weighted_histograms_follow_the_dirichlet_law_far_into_its_tail():
    statistic = Statistic.ewma(256, 2, 0.03)
    p, weights, _ = map(np.array, zip(*sample_histograms(statistic, 400, 8000, 1e-10), strict=True))
    law = stats.beta(128, 129)
    assert weights.sum() == pytest.approx(1)
    for tail in (1e-1, 1e-4, 1e-9):
        beyond = (p[:, 0] < law.ppf(tail / 2)) | (p[:, 0] > law.isf(tail / 2))
        # Each stratum, a factor of 4, adds an error of about 3%.
        assert weights[beyond].sum() == pytest.approx(
            tail, rel=0.09 * np.sqrt(-np.log(tail) / np.log(4)), abs=0
        )
