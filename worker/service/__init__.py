"""The live worker, which feeds Kafka's records to the processor and commits its output exactly once."""

# Until every importer has moved to worker.runtime.
import importlib
import sys

for _name in "logs health probes recovery watchdog listener progress topic_watcher transactions commit_size group".split():  # noqa: E501, SIM905
    globals()[_name] = sys.modules[f"{__name__}.{_name}"] = importlib.import_module(f"worker.runtime.{_name}")

from worker.service.run import run_worker  # noqa: E402

__all__ = ["run_worker"]
