"""Reads what `cdm status` shows from a state partition, in far less time and memory than a restore takes."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cdm.engine.arena import COUNTERS
from cdm.model import ModelStatus
from cdm.status import ClassStatus
from worker.processor.new_classes import MOST_WITH_WARNINGS, brief_status, is_new
from worker.settings import Settings
from worker.state.checkpoint import Checkpointer
from worker.state.decoder import StateDecoder, StoredClass
from worker.state.records import Position

_UNNEEDED = (b"rows/", b"votes/")
_MOST_SHARED = 64
_MODEL_SETTINGS = ("error_target", "error_budget", "share_change", "window")


@dataclass(frozen=True)
class Checkpoint:
    """A summary of one partition's latest checkpoint."""

    position: Position
    """It holds the settings of the worker that wrote it, which may differ from this command's."""
    classes: dict[str, ClassStatus]
    names: dict[str, Sequence[str] | None]
    """Each class's features, where they have names."""
    model: ModelStatus | None = None
    end: int = 0
    """The end offset of the state partition when it was read."""


class SummaryDecoder(StateDecoder):
    """A decoder that keeps no rows or votes, and does not restore the new classes if there are many."""

    def __init__(self, settings: Settings, partition: int) -> None:
        super().__init__(settings, partition)
        self._new: list[tuple[StoredClass, ClassStatus]] = []
        self._shared: dict[bytes, bytes] = {}

    def add(self, key: bytes | None, value: bytes | None) -> None:
        if key and key.startswith(_UNNEEDED):
            return
        if key and value and key.startswith(b"model/"):  # equal for all learning classes of one shape
            if len(self._shared) >= _MOST_SHARED:
                self._shared.clear()
            value = self._shared.setdefault(value, value)
        super().add(key, value)

    def summary(self, position: Position, end: int) -> Checkpoint:
        """Call it in place of `finish`, with the decoder's `position`. Raises StateError."""
        # The model's state is read under the settings of the worker that wrote it.
        model = {name: getattr(position.model, name, None) for name in _MODEL_SETTINGS}
        self._settings = self._settings.model_copy(update=model | {"arl0": position.arl0})
        checkpointer = self.finish(position.source)
        if len(self._new) <= MOST_WITH_WARNINGS:
            while self._new:
                _restore_for_status(checkpointer, self._new.pop()[0])
        monitors = checkpointer.processor.monitors
        statuses = [*monitors.classes.statuses(), *(status for _, status in self._new)]
        names = {state.label: state.names for state in monitors.classes.classes.values()}
        return Checkpoint(position, {s.label: s for s in statuses}, names, monitors.model.status(), end)

    def _restore_class(self, checkpointer: Checkpointer, stored: StoredClass) -> None:
        written, record, epoch = stored
        [counters] = np.frombuffer(record.counters, COUNTERS)
        rows = record.sizes[1] // (8 * max(epoch.width, 1))
        if is_new(counters, rows):
            self._new.append((stored, brief_status(written.label, epoch.method, epoch.width, counters, rows)))
        else:
            _restore_for_status(checkpointer, stored)


def _restore_for_status(checkpointer: Checkpointer, stored: StoredClass) -> None:
    """Zeros stand in for the rows, since a status depends only on how many there are."""
    size, epoch = stored.record.sizes[1], stored.epoch
    if size > 16 * epoch.method.reference_size * epoch.width:
        raise ValueError("it has more rows than a class can gather")
    checkpointer.processor.monitors.classes.restore(stored.snapshot(bytes(size)), epoch.names)
