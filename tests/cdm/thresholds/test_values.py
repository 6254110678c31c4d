import numpy as np
import pytest

from benchmarks.false_alarms.brute_force import Shape
from benchmarks.false_alarms.large import SCAN, TREE, measure, thresholds_of
from cdm.method import MAX_ARL0, MAX_FEATURES
from cdm.thresholds import Thresholds, ewma_thresholds, scan_thresholds
from cdm.thresholds.statistic import Statistic

# From a separate implementation, with a time grid of its own.
INDEPENDENT = {20: 0.414, 50: 0.574, 100: 0.625, 500: 0.623, 2000: 0.600}


def test_thresholds_match_an_independent_simulation():
    thresholds = ewma_thresholds(256, 16, 0.03, 1000)
    assert {t: thresholds.at(t) for t in INDEPENDENT} == pytest.approx(INDEPENDENT, rel=0.02)


@pytest.mark.parametrize(
    ("shape", "arl0", "runs", "horizon"),
    [
        (TREE, 100, 20_000, 2e3),
        (TREE, 2_345, 10_000, 5e4),
        (TREE, 60_000, 3_000, 1e6),
        (TREE, 1e7, 20_000, 2e4),
        (SCAN, 200, 20_000, 4e3),
        (SCAN, 200_000, 10_000, 1e4),
        (Shape(70, 8, 0.2), 400, 10_000, 8e3),
        (Shape(70, 8, 0.2), 50_000, 2_000, 3e5),
    ],
)
def test_brute_force_finds_the_arl0_asked_for(shape, arl0, runs, horizon):
    found = measure(shape, arl0, runs, horizon)
    # The thresholds are themselves simulated, to about 2%.
    assert found.arl0 == pytest.approx(arl0, rel=0.02 + 3 * found.relative_error)
    assert found.distance_from_geometric(arl0) < 0.025 + 2 / runs**0.5


@pytest.mark.parametrize(("shape", "most"), [(TREE, 2 * MAX_ARL0), (SCAN, 2 * MAX_FEATURES * MAX_ARL0)])
def test_every_arl0_has_a_table_and_a_larger_one_is_quieter(shape, most):
    tables = [thresholds_of(shape, arl0) for arl0 in np.geomspace(200, most, 30)]
    for table in tables:
        assert (np.diff(table.ends) > 0).all()
        assert table.ends[-1] == np.iinfo(np.int64).max
        assert table.values.shape == table.ends.shape
        assert (np.isfinite(table.values) & (table.values > 0)).all()
    for t in (50, 200, 5_000, 10**15):
        assert (np.diff([table.at(t) for table in tables]) > 0).all()


@pytest.mark.parametrize("arl0", [200, 375, 1e5, 1.234e8])
def test_no_value_of_the_first_sample_is_within_rounding_of_an_alarm(arl0):
    for shape, statistic in ((TREE, Statistic.ewma(*TREE)), (SCAN, Statistic.scan(256, 16))):
        assert thresholds_of(shape, arl0).at(1) > statistic.ceiling(1) + 5e-10


def test_a_block_includes_its_end():
    thresholds = Thresholds(np.array([1, 5, 2**63 - 1]), np.array([0.1, 0.2, 0.3]))
    assert [thresholds.at(t) for t in (1, 2, 5, 6, 10**18)] == [0.1, 0.2, 0.2, 0.3, 0.3]


@pytest.mark.parametrize(
    ("function", "arguments", "name"),
    [
        (ewma_thresholds, (256, 16, 0.03, 99), "arl0"),
        (ewma_thresholds, (256, 16, 0.03, 3e9), "arl0"),
        (ewma_thresholds, (256, 16, 0.03, np.nan), "arl0"),
        (ewma_thresholds, (256, 16, 0.03, "1000"), "arl0"),
        (ewma_thresholds, (256, 16, 0, 1000), "lam"),
        (ewma_thresholds, (20, 16, 0.03, 1000), "reference_size"),
        (scan_thresholds, (256, 1, 1000), "bins"),
        (scan_thresholds, (256, 16, 2e13), "arl0"),
    ],
)
def test_a_bad_argument_is_named(function, arguments, name):
    with pytest.raises(ValueError, match=name):
        function(*arguments)
