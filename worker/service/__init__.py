"""The live worker: a thin, exactly-once shell around the pure processor."""

from worker.service.run import run_worker

__all__ = ["run_worker"]
