"""What the report's charts are drawn from, and where they put it."""

import numpy as np
import pytest

from cdm.times import NO_TIME
from worker.backtest import curves
from worker.backtest.curves import BUCKETS, Curves
from worker.backtest.report.axis import WIDTH, Axis
from worker.backtest.report.chart import rates
from worker.backtest.report.placement import Placement
from worker.processor import Trace

HOUR = 3_600_000


def drawn_from(trace, piece):
    kept = Curves()
    for start in range(0, len(trace.classes), piece):
        part = Trace._make(column[start : start + piece] for column in trace)
        everything = np.ones(len(part.classes), bool)
        kept.add(part, part.offsets % 2, everything, everything)
    return kept


def random_trace(size, classes=3):
    rng = np.random.default_rng(0)
    offsets, ones = 1000 + np.arange(size), np.ones(size, int)
    return Trace(
        rng.integers(classes, size=size), offsets, HOUR * offsets, ones, rng.random(size), ones / 2, 0 * ones
    )


@pytest.mark.parametrize("piece", [97, 50_000])
def test_each_bucket_keeps_its_highest_statistic_and_its_counts(piece):
    trace = random_trace(20_480)
    kept = drawn_from(trace, piece)
    own, curve = trace.classes == 1, kept.curve(1)
    assert BUCKETS / 2 < len(curve.peaks) == 320
    np.testing.assert_allclose(curve.peaks, (2 * trace.statistics * own).reshape(320, -1).max(axis=1), 1e-6)
    np.testing.assert_array_equal(curve.seen, own.reshape(320, -1).sum(axis=1))
    assert set(kept.curve().wrong / kept.curve().predicted) == {0.5}
    np.testing.assert_array_equal(kept.offset_edges(), 1000 + 64 * np.arange(321))


def test_memory_is_bounded_in_classes_too(monkeypatch):
    monkeypatch.setattr(curves, "MAX_CLASSES", 2)
    kept = drawn_from(random_trace(100), 100)
    assert [kept.curve(index) is not None for index in range(3)] == [True, True, False]


def placed(**columns):
    return Placement({0: drawn_from(random_trace(4096)._replace(**columns), 1000)}, "row")


def test_packed_samples_without_times_are_spread_along_the_axis():
    placement = placed(offsets=np.repeat([7, 8, 9, 10], 1024), timestamps=np.full(4096, NO_TIME))
    assert placement.axis == Axis(7, 11)
    np.testing.assert_allclose(placement.edges[0], np.linspace(0, WIDTH, BUCKETS + 1))


def test_the_axis_is_linear_in_time_when_the_rate_changes():
    placement = placed(timestamps=HOUR * np.cumsum(np.repeat([1, 9], 2048)))
    assert placement.axis.is_dated
    assert placement.edges[0][BUCKETS // 2] == pytest.approx(WIDTH / 10, abs=1)


@pytest.mark.parametrize("wrong", [slice(0, 12), slice(2000, 2020), slice(-12, None)])
@pytest.mark.parametrize("time", [0, 2**62])
def test_a_few_wrong_times_do_not_stretch_the_axis(wrong, time):
    times = HOUR * (500_000 + np.arange(4096))
    times[wrong] = time
    axis = placed(timestamps=times).axis
    assert (axis.first / HOUR, axis.last / HOUR) == pytest.approx((500_000, 504_096), abs=30)


@pytest.mark.parametrize(
    "times",
    [
        HOUR * np.random.default_rng(0).permutation(4096),
        HOUR * np.arange(4096)[::-1],
        np.arange(4096),
        np.arange(4096) * 10**14,
    ],
    ids=["shuffled", "reversed", "one burst", "beyond the calendar"],
)
def test_times_that_cannot_be_an_axis_give_way_to_rows(times):
    assert placed(timestamps=times).axis == Axis(1000, 5096)


@pytest.mark.parametrize("hours", [0.02, 1, 30, 500, 9000, 10**6])
def test_any_span_gets_a_few_distinct_dates(hours):
    texts = [mark.text for mark in Axis(1.7e12, 1.7e12 + hours * HOUR, is_dated=True).marks(12)]
    assert 3 <= len(set(texts)) == len(texts) <= 12


def test_a_rate_is_averaged_over_longer_steps_where_samples_are_few():
    xs, counts = np.arange(5, WIDTH, 10), np.repeat([0, 1000, 10, 0], 25)
    edges, values = rates(xs, counts * np.repeat([0, 0.2, 0.6, 0], 25), counts)
    assert edges.tolist() == [*range(250, 500, 10), 500, 600, 700, 750]
    np.testing.assert_allclose(values, [0.2] * 25 + [0.6] * 3)
