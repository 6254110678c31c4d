"""Notices that samples arrive in the topic while the model monitor gets no outcomes.

The partition that gets the outcomes may hold no class, and the other partitions may belong to other workers.
So its owner judges by the end offsets of the whole topic.
"""

from collections.abc import Mapping
from typing import NamedTuple

from worker.wire.control import OUTCOMES_PARTITION

Extents = Mapping[int, tuple[int, int]]
"""The first offset and the end offset of each partition of the samples topic."""

_ENOUGH_SAMPLES = 10
# The end offsets are a few seconds old, and a producer may deliver samples a little after their outcomes.
_SETTLE_S = 5
# How long outcomes may follow their samples, as they do when `cdm ingest` adds them afterwards.
_PATIENCE_S = 10


class _Suspicion(NamedTuple):
    since: float
    end: int
    """The end of the outcomes' partition at that time."""


class OutcomeWatch:
    def __init__(self) -> None:
        self._outcomes = 0
        self._last_outcome_at = 0.0
        self._ends: dict[int, int] = {}
        self._own_samples = 0
        """`_ends` and `_own_samples` are as of the last outcome."""
        self._suspicion: _Suspicion | None = None

    def are_missing(self, now: float, extents: Extents, *, outcomes: int, samples: int, read_to: int) -> bool:
        """Call it often. The keywords give the totals and the offset of the outcomes' partition."""
        if outcomes != self._outcomes:
            self._outcomes, self._last_outcome_at, self._suspicion = outcomes, now, None
        if outcomes and now - self._last_outcome_at < _SETTLE_S:
            self._ends, self._own_samples = {p: end for p, (_, end) in extents.items()}, samples
        elif self._suspicion:
            return now - self._suspicion.since >= _PATIENCE_S and read_to >= self._suspicion.end
        elif samples - self._own_samples + self._samples_elsewhere(extents) >= _ENOUGH_SAMPLES:
            self._suspicion = _Suspicion(now, extents[OUTCOMES_PARTITION][1])
        return False

    def _samples_elsewhere(self, extents: Extents) -> int:
        """Control records go to every partition, so only growth beyond the outcomes' partition counts."""
        growth = {p: end - self._ends.get(p, first) for p, (first, end) in extents.items()}
        return sum(max(records - growth[OUTCOMES_PARTITION], 0) for records in growth.values())
