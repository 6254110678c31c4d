"""Keeps an import of release 1's example job working. `Refusal` lives in `worker.records.refusal`."""

from worker.records.refusal import Refusal

__all__ = ["Refusal"]
