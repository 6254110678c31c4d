"""Fills numba's cache while the image is built, and fails the build if that leaves a kernel out."""

import importlib
import pkgutil
import sys

import numpy as np
from numba.core.dispatcher import Dispatcher

import cdm
import worker
from cdm.model import ModelMonitor
from cdm.model_settings import ModelSettings
from cdm.samples import LabelColumn, Outcomes
from worker.ingest.timeline import Bookmark, assign_times
from worker.processor import Processor, Record, prepare_thresholds
from worker.settings import Settings
from worker.wire.samples import encode_packed, encode_sample


def rehearse(settings: Settings) -> None:
    """Takes a class through learning, monitoring and an alert, as the worker and a backtest do."""
    prepare_thresholds(settings)
    rows = np.random.default_rng(0).normal(size=(8 * settings.reference_size, 2))
    rows[len(rows) // 2 :] += 10
    values = [*(encode_sample("a", row) for row in rows.tolist()), encode_packed("b", rows)]
    for x, y in rows.tolist():  # with text, blanks, and a model that goes wrong
        features = {"x": x, "blank": y if y > -1 else None, "text": f"kind {round(y)}"}
        values.append(encode_sample("c", features, others={"prediction": "c" if x < 2 else "a"}))
    records = [Record(value, offset=offset, timestamp=1000 * offset) for offset, value in enumerate(values)]
    # JSON is read by a kernel once several thousand records have had the same layout.
    plain = encode_sample("d", {"x": 0.5, "text": "kind"}, as_json=True)
    records += [Record(plain, offset=len(records) + n, timestamp=0) for n in range(6000)]
    for trace in (False, True):
        Processor(settings, 0, trace=trace).process(records)


def rehearse_whole_stream() -> None:
    """Runs the kernels that see all classes together: the model monitor's and those of ingest's merge."""
    monitor = ModelMonitor(ModelSettings(share_change=2))
    monitor.update(Outcomes(labels=LabelColumn.of(["a", "b"] * 100), positions=np.arange(200)))
    monitor.forget(["a"])
    assign_times(np.array([1, 9, 2, 3]), np.ones(4, np.int64), Bookmark(), 1000, is_at_end=True)


def never_compiled() -> list[str]:
    # The baselines are for comparisons: no command runs them.
    packages = (pkgutil.walk_packages(top.__path__, f"{top.__name__}.") for top in (cdm, worker))
    names = [module.name for package in packages for module in package]
    modules = [importlib.import_module(n) for n in names if "baselines" not in n and "__main__" not in n]
    kernels = {
        value for module in modules for value in vars(module).values() if isinstance(value, Dispatcher)
    }
    return sorted(kernel.py_func.__qualname__ for kernel in kernels if not kernel.signatures)


def main() -> None:
    rehearse(Settings())
    rehearse(Settings(detector="combined", stride="auto"))
    for window in (None, "5m"):
        rehearse(
            Settings(detector="ranks", window=window, prediction_field="prediction", breaks=bool(window))
        )
    # Thresholds of a shape that is not shipped are simulated, by kernels of their own. This one is quick.
    rehearse(Settings(bins=4, reference_size=64, lam=0.2, arl0=1000))
    rehearse_whole_stream()
    if missing := never_compiled():
        sys.exit(f"these kernels would be compiled in every new pod: {', '.join(missing)}")


if __name__ == "__main__":
    main()
