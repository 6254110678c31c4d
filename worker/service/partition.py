"""The life of one assigned partition.

RESTORING ──restored──▶ SEEKING ──sought──▶ RUNNING
    ▲                    │   ▲                 │ │
    │                    │   └─rebalance, hold─┘ │
    └───────abort────────┴───────────────────────┘        and from any of them to CLOSED
"""

import enum
import time

from worker.service.load_partition import Restored
from worker.service.restore_pool import RestoreJob
from worker.service.task import Task
from worker.settings import Settings


class Phase(enum.Enum):
    RESTORING = enum.auto()  # paused, with nothing in memory
    SEEKING = enum.auto()  # memory is good, but the consumer's position is not to be trusted
    RUNNING = enum.auto()
    CLOSED = enum.auto()


_NEXT = {
    Phase.RESTORING: {Phase.SEEKING, Phase.CLOSED},
    Phase.SEEKING: {Phase.RUNNING, Phase.RESTORING, Phase.CLOSED},
    Phase.RUNNING: {Phase.SEEKING, Phase.RESTORING, Phase.CLOSED},
    Phase.CLOSED: set(),
}


class Partition:
    def __init__(self, number: int, restoration: RestoreJob) -> None:
        self.number = number
        self.phase, self.since = Phase.RESTORING, time.monotonic()
        self.restoration = restoration
        self.task: Task | None = None
        self.held_by: str | None = None
        """The outage that keeps its next records from being processed."""

    def restored(self, settings: Settings, restored: Restored) -> None:
        self._enter(Phase.SEEKING)
        self.task = Task(settings, self.number, restored)

    def sought(self) -> None:
        self._enter(Phase.RUNNING)

    def distrust_position(self) -> None:
        if self.phase is Phase.RUNNING:
            self._enter(Phase.SEEKING)

    def hold(self, cause: str | None, seconds: float) -> None:
        """Its last records were not processed. They are fetched again after a while."""
        self._enter(Phase.SEEKING)
        self.held_by, self.since = cause or self.held_by, time.monotonic() + seconds

    def restore_again(self, restoration: RestoreJob) -> None:
        self._enter(Phase.RESTORING)
        self.restoration, self.task, self.held_by = restoration, None, None

    def close(self) -> None:
        self._enter(Phase.CLOSED)
        self.restoration.cancel()
        self.task = None

    def _enter(self, phase: Phase) -> None:
        if phase not in _NEXT[self.phase]:
            raise RuntimeError(f"partition {self.number} cannot go from {self.phase.name} to {phase.name}")
        self.phase, self.since = phase, time.monotonic()
