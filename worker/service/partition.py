"""The state machine of one assigned partition.

RESTORING ──restored──▶ SEEKING ──sought──▶ RUNNING
    ▲                    │   ▲                 │ │
    │                    │   └rebalance, pause─┘ │
    └───────abort────────┴───────────────────────┘        and from any of them to CLOSED
"""

import enum
import time

from worker.service.load_partition import Restored
from worker.service.restore_pool import RestoreJob
from worker.service.task import Task
from worker.settings import Settings


class PartitionState(enum.Enum):
    RESTORING = enum.auto()  # paused, with nothing in memory
    SEEKING = enum.auto()  # restored, but the consumer must seek to the task's position
    RUNNING = enum.auto()
    CLOSED = enum.auto()


_NEXT = {
    PartitionState.RESTORING: {PartitionState.SEEKING, PartitionState.CLOSED},
    PartitionState.SEEKING: {PartitionState.RUNNING, PartitionState.RESTORING, PartitionState.CLOSED},
    PartitionState.RUNNING: {PartitionState.SEEKING, PartitionState.RESTORING, PartitionState.CLOSED},
    PartitionState.CLOSED: set(),
}


class Partition:
    def __init__(self, number: int, restore_job: RestoreJob) -> None:
        self.number = number
        self.state, self.since = PartitionState.RESTORING, time.monotonic()
        self.restore_job = restore_job
        self.task: Task | None = None
        self.paused_by: str | None = None
        """The message of the registry outage that this partition is waiting out, if any."""

    def restored(self, settings: Settings, restored: Restored) -> None:
        self._enter(PartitionState.SEEKING)
        self.task = Task(settings, self.number, restored)

    def sought(self) -> None:
        self._enter(PartitionState.RUNNING)

    def distrust_position(self) -> None:
        if self.state is PartitionState.RUNNING:
            self._enter(PartitionState.SEEKING)

    def pause(self, cause: str | None, seconds: float) -> None:
        """Waits for `seconds`, and then fetches again the records that could not be processed."""
        self._enter(PartitionState.SEEKING)
        self.paused_by, self.since = cause or self.paused_by, time.monotonic() + seconds

    def restore_again(self, restore_job: RestoreJob) -> None:
        self._enter(PartitionState.RESTORING)
        self.restore_job, self.task, self.paused_by = restore_job, None, None

    def close(self) -> None:
        self._enter(PartitionState.CLOSED)
        self.restore_job.cancel()
        self.task = None

    def _enter(self, state: PartitionState) -> None:
        if state not in _NEXT[self.state]:
            raise RuntimeError(f"partition {self.number} cannot go from {self.state.name} to {state.name}")
        self.state, self.since = state, time.monotonic()
