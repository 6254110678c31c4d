"""Stops a commit if the state partition was written by another group, or recreated, since the restore.

The broker reports each record's offset while the transaction is still open. An unexpected offset shows that
the partition has changed, and the commit is then aborted. This needs no lock.
"""

from collections.abc import Sequence

from worker.errors import UserError
from worker.kafka.connection import new_admin
from worker.kafka.deadlines import closing
from worker.kafka.errors import MayPass
from worker.kafka.group_members import has_members
from worker.runtime.transactions import Aborted, Write
from worker.settings import Settings

# A tombstone for a key that never has a value, which every release passes over.
_CLAIM = (b"claim", None)


def state_recreated(settings: Settings) -> str:
    return (
        f"state topic {settings.state_topic} was deleted and created again, or has lost records, so its "
        "checkpoints are gone: start the workers again, and their classes relearn"
    )


class StateGuard:
    """`end` is where the partition ended at the restore, and `owner` the group of its last checkpoint."""

    def __init__(self, settings: Settings, partition: int, end: int, owner: str | None) -> None:
        self._settings, self._partition = settings, partition
        self._end, self._owner = end, owner

    @property
    def is_claimed(self) -> bool:
        return self._owner == self._settings.group_id

    def claim(self) -> list[Write]:
        """The write that begins a group's first commit. It fails unless it lands at the restored end."""
        topic = self._settings.state_topic
        return [] if self.is_claimed else [Write(topic, self._partition, [_CLAIM], self._check_claim)]

    def write(self, changes: Sequence[tuple[bytes, bytes | None]]) -> Write:
        check = self._check_log if self.is_claimed else None
        return Write(self._settings.state_topic, self._partition, changes, check)

    def committed(self) -> None:
        self._owner = self._settings.group_id

    def _check_claim(self, offset: int | None) -> None:
        if offset != self._end:
            raise Aborted(f"something else has written to partition {self._partition} of the state topic")
        self._end += 1
        if self._owner is None:
            return
        # A worker of the old group that joins from now on finds this claim in its restore, and waits.
        try:
            with closing(new_admin(self._settings)) as admin:
                is_back = has_members(admin, self._settings, self._owner)
        except MayPass as error:
            raise Aborted(error) from None
        if is_back:
            raise Aborted(f"consumer group {self._owner!r} is running again")

    def _check_log(self, offset: int | None) -> None:
        """Refuses to add changes to a log that has lost its earlier records: it could not be restored."""
        if offset is None:
            return
        if offset < self._end:
            raise UserError(state_recreated(self._settings))
        self._end = offset + 1
