"""A history that is too big for memory."""

import functools

import numpy as np
import pytest

from cdm.samples import LabelColumn, SampleBatch
from tests.worker.tune.runs import Tune, calm, cyclic, predicted
from worker.tune import loading, tuning


def chunks(labels, size):
    for at in range(0, len(labels), size):
        some = labels[at : at + size]
        numbers = at + np.arange(len(some))
        yield SampleBatch(
            labels=LabelColumn.of(some),
            rows=numbers[:, None] * 1.0,
            names=("n",),
            times=None,
            predictions=None,
            texts={},
            partitions=0 * numbers,
            positions=numbers,
        )


def test_common_classes_are_thinned_evenly_and_rare_ones_kept_however_the_history_is_read():
    labels = ["fox" if n % 100 == 0 else "cat" for n in range(50_000)]
    sample, other = (loading.load(chunks(labels, size), "skip", most_rows=4000) for size in (700, 50_000))
    assert np.array_equal(sample.samples.rows, other.samples.rows)
    assert np.array_equal(sample.opening.positions, np.arange(1000))
    assert sample.counts.tolist() == [500, 49_500]
    foxes, cats = (sample.samples.positions[sample.samples.classes == code] for code in (0, 1))
    assert len(foxes) == 500
    assert np.histogram(cats, 5)[0] == pytest.approx([700] * 5, abs=4 * 700**0.5)
    assert sample.outcomes.labels == other.outcomes.labels
    assert sample.outcome_share == pytest.approx(16_000 / 50_000, rel=0.03)
    assert list(sample.outcomes.labels).count("fox") == pytest.approx(160, abs=4 * 160**0.5)


@pytest.fixture
def _little_memory(monkeypatch):
    monkeypatch.setattr(tuning, "load", functools.partial(loading.load, most_rows=12_000))


@pytest.mark.usefixtures("_little_memory")
@pytest.mark.parametrize(("every", "window"), [("30d", "7d"), ("12000", pytest.approx(1400, rel=0.03))])
def test_a_thinned_history_gives_the_window_of_the_whole(saved, every, window):
    run = Tune(saved(cyclic()), "--alert-every", every, "--json")
    chosen = run.settings["CDM_WINDOW"]
    assert (int(chosen) if chosen.isdecimal() else chosen) == window
    assert "thinned evenly" in run.words
    assert run.backtest("history.csv")["alerts"] <= 2


@pytest.mark.usefixtures("_little_memory")
def test_thinning_does_not_hide_that_neighbours_are_alike(saved):
    frame = calm(days=600)
    frame["x0"] = frame.x0.where(frame.index % 2 == 0).ffill()
    run = Tune(saved(frame.assign(label="cat")), "--alert-every", "100d", "--json")
    assert "CDM_WINDOW" in run.settings
    assert "in 'x0'" in run.words


def test_a_budget_from_thinned_outcomes_holds_for_the_whole_history(saved, monkeypatch):
    monkeypatch.setattr(tuning, "load", functools.partial(loading.load, most_rows=1000))
    flags = ("--prediction-field", "guess", "--error-target", "0.05", "--json")
    run = Tune(saved(predicted(calm(), 0.25)), "--alert-every", "2d", *flags)
    spent = [alert for alert in run.alerts("history.csv") if alert["kind"] == "budget"]
    assert len(spent) == pytest.approx(run.record["alerts_by_kind"]["budget"], abs=1)
    assert len(spent) >= 6
