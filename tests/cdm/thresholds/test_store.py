import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from cdm.thresholds import ewma_thresholds, scan_thresholds, store
from cdm.thresholds.table import ThresholdTable

SHAPE = (70, 8, 0.2)


@pytest.fixture
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("CDM_CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setattr(store, "_tables", {})
    return tmp_path / "cache"


@pytest.fixture
def simulations(cache, monkeypatch):
    """Puts something instant in the simulation's place, and lists the calls."""
    calls = []

    def calibrate(effort, rare, progress):
        calls.append(effort.statistic.name)
        progress(1.0)
        return ThresholdTable([100.0, 5000.0], [1, 2], [[0.25], [0.5, 0.75]])

    monkeypatch.setattr(store, "calibrate", calibrate)
    return calls


def after_restart(shape=SHAPE):
    store._tables.clear()
    return ewma_thresholds(*shape, 500).values.tolist()


def test_the_default_shape_is_never_simulated(simulations, cache):
    for arl0 in (200, 4321.5, 1e9):
        ewma_thresholds(np.int64(256), 16, np.float64(0.03), arl0)
        scan_thresholds(256, 16, arl0 * 10)
    assert not simulations
    assert not cache.exists()


def test_thresholds_are_the_same_in_any_process_order_and_cache(cache, tmp_path):
    shares = []
    here = ewma_thresholds(*SHAPE, 500, shares.append).values.tolist()
    assert shares == sorted(shares)
    assert (len(shares) > 10, shares[0] >= 0, shares[-1]) == (True, True, 1)
    assert after_restart() == here
    code = f"""
from cdm.thresholds import ewma_thresholds
ewma_thresholds(*{SHAPE}, 4000)
print(ewma_thresholds(*{SHAPE}, 500).values.tolist())"""
    other = {"CDM_CACHE_DIR": str(tmp_path / "other"), "NUMBA_NUM_THREADS": "3", "OMP_NUM_THREADS": "3"}
    assert (
        subprocess.check_output([sys.executable, "-c", code], env=os.environ | other, text=True)
        == f"{here}\n"
    )


def test_a_change_to_the_simulation_comes_with_a_new_version():
    """Otherwise old caches and new ones would disagree. After raising it, run `python -m cdm.thresholds`."""
    values = [ewma_thresholds(*SHAPE, arl0).at(t) for arl0 in (400, 1e6) for t in (20, 1000)]
    assert (store.VERSION, values) == (1, [2.62642465, 2.53471374, 5.36762219, 5.34238851])


def test_one_simulation_serves_every_thread_arl0_and_restart(simulations):
    with ThreadPoolExecutor(8) as pool:
        list(pool.map(lambda arl0: ewma_thresholds(*SHAPE, arl0), range(100, 5000, 100)))
    after_restart()
    assert len(simulations) == 1


@pytest.mark.parametrize(
    "damage",
    [
        lambda data: b"",
        lambda data: data[:-20],
        lambda data: data.replace(b"0.75", b"0.15"),
        lambda data: b"\xff\x00" * 50,
        lambda data: b"[]",
        lambda data: b'{"arl0s": 1, "ends": 2, "rows": 3}',
        lambda data: b"[" * 100_000,
    ],
)
def test_a_damaged_file_is_replaced(simulations, cache, damage):
    expected = after_restart()
    (path,) = cache.iterdir()
    path.write_bytes(damage(path.read_bytes()))
    assert after_restart() == after_restart() == expected
    assert len(simulations) == 2
    assert list(cache.iterdir()) == [path]


def test_another_shapes_file_is_not_trusted(simulations, cache):
    after_restart()
    (path,) = cache.iterdir()
    path.rename(path.with_name(path.name.replace("-70-", "-71-")))
    after_restart((71, 8, 0.2))
    assert len(simulations) == 2


def test_a_cache_that_cannot_be_written_costs_only_a_warning(simulations, cache, caplog):
    cache.write_text("a file in the folder's place stops even root")
    assert after_restart() == after_restart()
    assert len(simulations) == 2
    assert "CDM_CACHE_DIR" in caplog.text


def test_a_user_without_a_home_goes_without_a_cache(simulations, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("CDM_CACHE_DIR", "~no-such-user/cache")
    assert after_restart()
    assert not list(tmp_path.iterdir())


def test_an_interrupted_simulation_leaves_nothing_behind(simulations, cache):
    def interrupt(share):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        ewma_thresholds(*SHAPE, 500, interrupt)
    assert not cache.exists()
    assert after_restart()


def test_a_missing_shipped_table_is_an_error_and_not_a_different_threshold(cache, monkeypatch):
    monkeypatch.setattr(store, "SHIPPED", cache)
    with pytest.raises(RuntimeError, match="install the package again"):
        ewma_thresholds(256, 16, 0.03, 500)
