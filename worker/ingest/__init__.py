"""`cdm ingest`: copies a team's topic into the samples topic, keyed by label, in order and exactly once."""

from worker.ingest.run import run_ingest

__all__ = ["run_ingest"]
