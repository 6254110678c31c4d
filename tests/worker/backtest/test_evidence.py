"""The distributions that the report draws for an alert."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy.stats import kstest

from cdm.method import Method
from cdm.values import feature_value
from tests.worker.backtest.histories import CHANGE, history, result_of
from worker.backtest import evidence
from worker.backtest.distributions import Share, distribution
from worker.backtest.evidence import EvidenceKeeper
from worker.backtest.reference import TrainingSet
from worker.backtest.report.figure import draw_histogram
from worker.backtest.tally import PartitionTally
from worker.backtest.traces import TracedSamples
from worker.processor import Trace
from worker.reading.shape import Shape


def mean_of(histogram, side):
    edges = np.linspace(histogram.low, histogram.high, len(side) + 1)
    return np.average(edges[:-1] + np.diff(edges) / 2, weights=side)


def test_an_alert_shows_its_own_classs_samples_on_either_side_of_the_onset(saved):
    frame = history()
    frame.loc[frame.label == "cat", "x1"] -= 50
    [replay] = result_of(saved(frame)).replays
    [alert] = replay.alerts
    found, own = replay.evidence[alert.id], frame.x1[frame.label == "dog"]
    before, after = own.loc[: alert.since_offset - 1], own.loc[alert.since_offset : alert.offset]
    assert (found.before, found.after) == (len(before), len(after))
    histogram = found.features["x1"].histogram
    assert mean_of(histogram, histogram.before) == pytest.approx(before.mean(), abs=0.1)
    assert mean_of(histogram, histogram.after) == pytest.approx(after.mean(), abs=0.1)


def test_a_supplied_reference_stands_for_before(saved):
    training = history(rows=900, seed=1)
    reference = saved(training[["x2", "label", "x1", "x0"]].assign(x0=training.x0 + 9), "training.csv")
    frame = history()[CHANGE:]
    [replay] = result_of(saved(frame.assign(x0=frame.x0 + 9)), reference=[reference]).replays
    found = replay.evidence[replay.alerts[0].id]
    assert found.before == (training.label == "dog").sum()
    histogram = found.features["x1"].histogram
    assert mean_of(histogram, histogram.before) == pytest.approx(0, abs=0.2)


@pytest.mark.parametrize("onset", [2000, 200_000, 398_000])
def test_memory_is_bounded_and_both_sides_are_uniform_samples_wherever_the_onset(monkeypatch, onset):
    monkeypatch.setattr(evidence, "MOST_BYTES", 200_000)
    monkeypatch.setattr(evidence, "distribution", lambda before, after, _: (before, after))
    keeper, tally, shape = (
        EvidenceKeeper(Method(), TrainingSet()),
        PartitionTally(errors_only=False),
        Shape(1),
    )
    alert = SimpleNamespace(
        id="",
        kind="drift",
        label="",
        epoch=0,
        since_offset=onset,
        since_samples=10**9,
        features=[SimpleNamespace(name="0")],
    )
    for numbers in np.arange(400_000).reshape(-1, 1000):
        ones = np.ones(1000, int)
        trace = Trace(0 * ones, numbers, numbers, ones, ones, ones, ones)
        raised = {999: alert} if numbers[-1] == 399_999 else {}
        stretch = TracedSamples(trace, ones, np.arange(1000), numbers + 0.5, {}, {0: shape}, raised)
        keeper.add(0, stretch, tally.add(stretch), ones > 0)
        assert keeper.bytes <= 2 * evidence.MOST_BYTES
    found = keeper.evidence[""]
    assert found.before == pytest.approx(onset, rel=0.02)
    for side, (low, high) in zip(found.features["0"], [(0, onset), (onset, 400_000)], strict=True):
        assert len(side) > 150
        assert kstest(side, "uniform", (low, high - low)).pvalue > 0.001


def test_blanks_infinities_and_categories_are_shares():
    texts = {}
    before, after = (
        np.array([feature_value(value, texts) for value in side])
        for side in (["red", "blue"] * 5, ["red"] * 4 + ["orange"] * 3 + [None, None, "inf"])
    )
    found = distribution(before, after, texts)
    assert found.histogram is None
    assert found.shares == [
        Share("blue", 0.5, 0),
        Share("orange", 0, 0.3),
        Share("red", 0.5, 0.4),
        Share("infinite", 0, 0.1, is_value=False),
        Share("blank", 0, 0.2, is_value=False),
    ]


def test_many_categories_show_those_that_changed_most():
    texts = {}
    before = np.array([feature_value(f"c{i}", texts) for i in range(100)])
    shares = distribution(before, np.append(before, [before[7]] * 100), texts).shares
    assert shares[0] == Share("c7", 0.01, 0.505)
    assert shares[-1] == Share("95 more", 0.95, 0.475, is_value=False)


def test_whole_numbers_fill_their_bins_evenly_and_an_outlier_does_not_flatten_them():
    values = np.repeat(np.arange(60.0), 10)
    histogram = distribution(values, np.append(values, 1e9), {}).histogram
    assert (histogram.low, histogram.high, len(set(histogram.before[1:-1]))) == (1, 58, 1)


@pytest.mark.parametrize(
    "values",
    [
        np.array([-1.7e308, 1.7e308, 0, 1, 2, 3]),
        np.arange(8) * 5e-324,
        1.7e12 + np.arange(9) / 4,
        np.append(np.zeros(2000), np.arange(7) / 3),
    ],
    ids=["huge", "tiny", "close", "nearly constant"],
)
@pytest.mark.parametrize("before", [0, 3])
def test_any_numbers_can_be_drawn(values, before):
    histogram = distribution(values[:before], values, {}).histogram
    assert histogram.after.sum() == pytest.approx(1)
    drawn = draw_histogram(histogram)
    assert drawn.low != drawn.high
    assert set(drawn.before + drawn.after) <= set("MHV 0123456789")
