"""The live worker, which feeds Kafka's records to the processor and commits its output exactly once."""

from worker.service.run import run_worker

__all__ = ["run_worker"]
