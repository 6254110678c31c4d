import gc
import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

ROOT = Path(__file__).parent.parent

# Simulated thresholds are shared by the tests' processes, and stay out of the user's cache.
os.environ.setdefault("CDM_CACHE_DIR", str(ROOT / ".cache" / "thresholds"))
# The tests' processes already fill the cores, and a pool of threads would spin beside them.
os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


def pytest_collection_finish():
    gc.freeze()  # or each full collection would walk every library and test again


@pytest.fixture(autouse=True)
def _no_schemas_of_an_earlier_test():
    """A process shares its schemas until the last reader is collected, whenever that is."""
    from worker.reading.formats.registry import Registry  # loads NumPy, which must see the variables above

    Registry._shared.clear()


@pytest.fixture(scope="session")
def data_dir():
    """The folder of public data sets, which are not part of this repository."""
    folder = Path(os.environ.get("CDM_DATA_DIR", ROOT.parent / "shared" / "data"))
    if not (folder / "aedes_3class_temperature.csv.gz").exists():
        pytest.skip("the public data sets are absent: set CDM_DATA_DIR to their folder")
    return folder.resolve()
