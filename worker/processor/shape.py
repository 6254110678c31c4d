"""Keeps an import of release 1's example job working. `shape_of` lives in `worker.reading.shape`."""

from worker.reading.shape import shape_of

__all__ = ["shape_of"]
