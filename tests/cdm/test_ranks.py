"""The ranks' kernels against their equations, written out in NumPy, and the law that those equations give."""

import pickle
from collections import Counter

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from benchmarks.false_alarms.ranks import KINDS
from cdm import CDM
from cdm.engine.layout import BLANKS, CATEGORIES, RANKS
from cdm.kernels.ordering import FOR_BLANKS, FOR_CATEGORIES, FOR_ERRORS, random_bits, salt_for, uniform
from cdm.parts import charts, errors, ranks, rarity
from cdm.parts.blanks import are_categories
from cdm.values import FIRST_CATEGORY

SALT = salt_for("ties", 0, "a", 0)


def ordered_ranks(x, size, salt=SALT, j=0):
    bits = [int(random_bits(salt, row, j)) for row in range(len(x))]
    cells = [
        (0, 0, b >> 32) if np.isnan(value) else (1, value, b >> 32) for value, b in zip(x, bits, strict=True)
    ]
    places = ranks.edge_ranks(size)
    edges, counts = [sorted(cells[:size])[r - 1] for r in places], np.diff([0, *places, size + 1])
    for cell, b in zip(cells[size:], bits[size:], strict=True):
        k, v = sum(edge < cell for edge in edges), (b % 2**32 + 0.5) / 2**32
        yield (counts[:k].sum() + v * counts[k]) / counts.sum()
        counts[k] += 1


def kinds(x):
    return np.where(np.isnan(x), 1, 2 * are_categories(x)).tolist()


def rarity_of(counts, bucket, v):
    others = np.array(list(counts.values()))
    return (others[others > counts[bucket]].sum() + v * others[others == counts[bucket]].sum()) / others.sum()


def kind_ranks(x, size, salt=SALT, j=0):
    counts = Counter(kinds(x[:size]))
    for row, kind in enumerate(kinds(x[size:]), size):
        counts[kind] += 1
        if len(counts) > 1:
            yield rarity_of(counts, kind, uniform(salt, row, FOR_BLANKS + j))


def category_ranks(x, size, salt=SALT, j=0):
    def hashed(value):
        return value if value < 2 else 2 + int((value / FIRST_CATEGORY - 1) * 126)

    values = np.where(are_categories(x), x, kinds(x)).tolist()
    for row in range(size, len(x)):
        seen = values[: row + 1]
        buckets = seen if len(set(seen)) <= 64 else list(map(hashed, seen))
        yield rarity_of(Counter(buckets), buckets[-1], uniform(salt, row, FOR_CATEGORIES + j))


def error_ranks(wrong, salt=SALT):
    for n, (error, e) in enumerate(zip(wrong, np.cumsum(wrong), strict=True), 1):
        v = uniform(salt, n, FOR_ERRORS)
        if 0 < e < n:
            yield 1 - e / n + v * e / n if error else v * (1 - e / n)


def cusums(design, ranks):
    """Each chart's W in units, and the samples since it was last 0."""
    W, ages = np.zeros((2, len(design.alternatives)))
    for p in ranks:
        W = W + design.steps[:, np.searchsorted(np.linspace(-3.75, 3.75, 31), stats.norm.ppf(p))]
        W, ages = np.maximum(W, 0), np.where(W < 0, 0, ages + 1)
    return [W.tolist(), ages.tolist()]


def in_kernel(design, vector, bank):
    climbed = design.banks(vector)[bank] - design.floors
    return [(climbed >> 15).tolist(), (climbed % 2**15).tolist()]


@pytest.mark.parametrize("size", [32, 256])
@pytest.mark.parametrize("kind", KINDS)
def test_the_kernels_are_the_equations(kind, size):
    X = KINDS[kind](np.random.default_rng(0), (size + 300, 2)).astype(float)
    monitor = CDM(detector="ranks", arl0=1e9, reference_size=size)
    assert not monitor.update(X, ["a"] * len(X))
    parts, x = monitor._monitors.classes[0].parts(), X[:, 1]
    expected = cusums(ranks.DESIGN, ordered_ranks(x, size, j=1))
    assert in_kernel(ranks.DESIGN, parts[RANKS].running[-16:], 1) == expected
    assert any(expected[0])
    assert in_kernel(rarity.DESIGN, parts[BLANKS].running[-8:], 1) == cusums(
        rarity.DESIGN, kind_ranks(x, size, j=1)
    )
    if "categories" in kind:
        expected = cusums(rarity.DESIGN, category_ranks(x, size, j=1))
        assert in_kernel(rarity.DESIGN, parts[CATEGORIES].running[-8:], 1) == expected


def test_the_errors_kernel_is_its_equation():
    wrong = np.random.default_rng(0).random(600) < 0.2
    monitor = CDM(arl0=1e9)
    monitor.update(np.zeros((600, 1)), ["a"] * 600, predictions=np.where(wrong, "b", "a"))
    vector = monitor._monitors.classes[0].errors[8:12]
    assert in_kernel(errors.DESIGN, vector, 0) == cusums(errors.DESIGN, error_ranks(wrong))


@pytest.mark.parametrize("design", [ranks.DESIGN, rarity.DESIGN, errors.DESIGN])
def test_the_steps_are_log_likelihood_ratios(design):
    ends = np.linspace(-3.75, 3.75, 31)
    null = np.diff(stats.norm.cdf(ends), prepend=0, append=1)
    assert np.exp(design.steps / charts.UNIT) @ null == pytest.approx(1, abs=0.5 / charts.UNIT)
    for (family, amount), steps in zip(design.alternatives, design.steps, strict=True):
        if family != "mass":
            law = stats.norm(amount) if family == "shift" else stats.norm(0, amount)
            ratios = np.log(np.maximum(np.diff(law.cdf(ends), prepend=0, append=1), 1e-12) / null)
            assert steps / charts.UNIT == pytest.approx(ratios, abs=0.002)


def assert_uniform_and_independent(runs):
    """Each run has a reference of its own, so an error in the urn's law would tie a run's ranks together."""
    p = np.array(runs)
    assert stats.kstest(p.ravel(), "uniform").pvalue > 1e-4
    for scores in (stats.norm.ppf(p), (np.abs(p - 0.5) - 0.25) * 48**0.5):
        assert abs((scores[:, 1:] * scores[:, :-1]).mean()) < 4 / scores[:, 1:].size ** 0.5
        assert (scores.sum(axis=1) ** 2).mean() / p.shape[1] == pytest.approx(1, abs=4 * (2 / len(p)) ** 0.5)


@pytest.mark.parametrize("size", [32, 256])
@pytest.mark.parametrize("kind", KINDS)
def test_the_ranks_are_uniform_and_independent(kind, size):
    samples = KINDS[kind](np.random.default_rng(1), (100, size + 80)).astype(float)
    laws = [ordered_ranks, *[category_ranks] * ("categories" in kind), *[kind_ranks] * ("missing" in kind)]
    for law in laws:
        assert_uniform_and_independent([list(law(x, size, salt)) for salt, x in enumerate(samples)])


def test_the_errors_ranks_are_uniform_and_independent():
    wrong = np.random.default_rng(2).random((200, 140)) < 0.3
    assert_uniform_and_independent([list(error_ranks(run, salt))[-80:] for salt, run in enumerate(wrong)])


@pytest.mark.parametrize("rows", [4, 5, 14, 15, 32, 33, 256, 10**6])
def test_the_edges_run_from_the_least_row_to_the_greatest(rows):
    places = ranks.edge_ranks(rows)
    assert (places[0], places[-1], len(places)) == (1, rows, 15)
    assert np.diff(places).min() >= (rows >= 15)


def test_a_supplied_reference_counts_whole():
    def delay(rows, seed):
        rng = np.random.default_rng(seed)
        monitor = CDM(detector="ranks", seed=seed).fit(rng.normal(size=(rows, 1)), [0] * rows)
        drifts = monitor.update(rng.normal(0.25, size=(3000, 1)), [0] * 3000)
        return drifts[0].index if drifts else 3000

    short, long = (np.median([delay(rows, seed) for seed in range(30)]) for rows in (256, 20_000))
    assert long < 500 < 2000 < short


def test_a_jump_in_any_one_feature_of_15_is_found():
    for seed in range(15):
        X = np.random.default_rng(seed).normal(size=(1100, 15))
        X[1000:, seed] += 100
        (drift,) = CDM(detector="ranks", seed=seed, arl0=1e7).update(X, [0] * 1100)
        assert 1000 <= drift.index < 1010
        assert (drift.features[0].name, drift.features[0].after) == (str(seed), pytest.approx(100, abs=2))


def test_a_new_category_is_found_and_named_whatever_its_spelling():
    rng = np.random.default_rng(0)
    for name in ["orange", "teal", *(f"colour {n}" for n in range(100))]:
        colours = rng.choice(["red", "green", "blue"], 1200).astype(object)
        colours[1000:][rng.random(200) < 0.2] = name
        drift = CDM(detector="ranks", arl0=1e7).update(pd.DataFrame({"colour": colours}), [0] * 1200)[0]
        assert (drift.features[0].category, drift.features[0].before) == (name, 0)


def test_a_new_category_is_found_among_hundreds():
    rng = np.random.default_rng(0)
    shops = np.char.add("shop ", rng.integers(300, size=6000).astype(str)).astype(object)
    shops[5000:][rng.random(1000) < 0.3] = "online"
    drift = CDM(detector="ranks").update(pd.DataFrame({"shop": shops}), [0] * 6000)[0]
    assert (5000 < drift.index < 5500, drift.features[0].category) == (True, "online")


def test_counts_go_on_past_32_bits():
    rng = np.random.default_rng(0)
    X = np.column_stack([KINDS[kind](rng, (40_000,)) for kind in ("Gaussian", "30% missing", "3 categories")])
    monitor = CDM(detector="ranks", arl0=1e7)
    assert not monitor.update(X[:36_000], [0] * 36_000)
    # As if it had seen those rows so many times that it is now just short of 2³².
    state, times = monitor._monitors.classes[0], (2**32 - 1) // 36_001
    parts, near = state.parts(), 2**32 - 500
    parts[RANKS].running[1:49] = np.round(parts[RANKS].running[1:49] * near / 36_001)
    parts[BLANKS].running[:7] *= times
    parts[CATEGORIES].running[1:4] *= times
    state.counters["samples"] = state.counters["seen"] = near
    X[38_000:, 0] += 1
    (drift,) = pickle.loads(pickle.dumps(monitor)).update(X[36_000:], [0] * 4000)
    assert not monitor.update(X[36_000:37_000], [0] * 1000)
    (later,) = pickle.loads(pickle.dumps(monitor)).update(X[37_000:], [0] * 3000)
    assert (drift.samples, drift.statistic, drift.features) == (
        later.samples,
        later.statistic,
        later.features,
    )
    assert drift.samples == near + drift.index + 1 > 2**32
    assert (2000 < drift.index < 2100, abs(drift.since_position - 38_000) < 30) == (True, True)
