import numpy as np
import pytest

from worker.backtest import curves
from worker.backtest.curves import BUCKETS, Curves
from worker.backtest.report.chart import draw
from worker.processor import Trace


def drawn_from(trace, piece, **options):
    kept = Curves(**{"by_row": True, "as_ratio": False} | options)
    for start in range(0, len(trace.classes), piece):
        part = Trace._make(column[start : start + piece] for column in trace)
        kept.add(part, np.ones(len(part.classes), bool))
    return kept


def random_trace(size, classes=3):
    rng = np.random.default_rng(0)
    offsets = 1000 + np.arange(size)
    ones = np.ones(size, int)
    return Trace(
        rng.integers(classes, size=size), offsets, 10 * offsets, ones, rng.random(size), ones * 0.999
    )


@pytest.mark.parametrize("piece", [97, 50_000])
def test_each_bucket_keeps_its_highest_statistic_and_no_alarm_is_lost(piece):
    trace = random_trace(20_000)
    kept = drawn_from(trace, piece)
    own, curve = trace.classes == 1, kept.curve(1)
    padded = np.pad(trace.statistics * own, (0, -20_000 % kept.width))
    assert BUCKETS / 2 < len(curve.peaks) <= BUCKETS
    np.testing.assert_array_equal(curve.peaks, padded.reshape(-1, kept.width).max(axis=1).astype(np.float32))
    assert curve.alarms == np.flatnonzero(own & (trace.statistics > 0.999)).tolist() != []


def test_packed_samples_are_spread_along_the_axis():
    trace = random_trace(4000)._replace(offsets=np.repeat([7, 8, 9, 10], 1000))
    kept = drawn_from(trace, 1000, by_row=False)
    assert kept.curve(0).peaks.astype(bool).mean() > 0.9
    assert (kept.offsets(), kept.share_at(9)) == (range(7, 11), 0.5)


def test_memory_is_bounded_in_classes_too(monkeypatch):
    monkeypatch.setattr(curves, "MAX_CLASSES", 2)
    kept = drawn_from(random_trace(100), 100)
    assert [kept.curve(index) is not None for index in range(3)] == [True, True, False]


def test_a_chart_shades_learning_and_breaks_its_lines_there():
    phases = np.array([0, 0, 1, 1, 0, 0, 0, 1])
    statistics = np.array([0, 0, 0.56, 2, 0, 0, 0, 1.12])
    trace = Trace(np.zeros(8, int), np.arange(8), np.full(8, -1), phases, statistics, phases * 1.12)
    kept = drawn_from(trace, 8)
    chart = draw(kept.curve(0), kept)
    assert chart.learning == "M0 0H2V100H0zM4 0H7V100H4z"
    assert chart.statistic == "M2 100H2V75H3V11H4V100zM7 100H7V50H8V100z"
    assert chart.threshold == "M2 50H2V50H4M7 50H7V50H8"
    assert chart.alarms == "M3.5 0V100"
