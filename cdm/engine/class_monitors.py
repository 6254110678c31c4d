"""The monitors of many classes, and the driver of the compiled loop that runs them."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cdm.arrays import Floats, Ints
from cdm.categories import coded_rows
from cdm.drift import Drift
from cdm.engine import saving
from cdm.engine.arena import HELD, LEARNING, Arena
from cdm.engine.category_texts import CategoryTexts
from cdm.engine.class_state import ClassState
from cdm.engine.class_status import class_status
from cdm.engine.coding import code_categories
from cdm.engine.lifecycle import Lifecycle, forget_behaviour
from cdm.engine.loop import BEFORE_SAMPLE, GATHERED, NOTHING, TRACE, UNLABELLED, EngineBatch, advance
from cdm.engine.onset import MARK
from cdm.engine.reference import Reference
from cdm.engine.saving import ChangedState
from cdm.engine.snapshot import ClassSnapshot
from cdm.engine.threshold_tables import Progress, ThresholdTables
from cdm.engine.window import FAR
from cdm.method import MAX_FEATURES, Method, checked_arl0
from cdm.parts import errors
from cdm.status import ClassStatus, mark_stopped
from cdm.times import NO_TIME

__all__ = ["ChangedState", "ClassMonitors"]

_NO_TRACE = np.empty(0, TRACE)
_NO_ERRORS = np.empty(0, np.int64)
_NO_FLAGS = np.empty(0, np.bool_)


class ClassMonitors:
    """Monitors any number of classes, each known by an integer slot. `CDM` and the worker are built on it."""

    def __init__(self, method: Method, arl0: float) -> None:
        self.classes: dict[int, ClassState] = {}
        """By slot."""
        self.slots: dict[str, int] = {}
        """By label."""
        self._arena = Arena()
        self._tables = ThresholdTables(checked_arl0(arl0))
        self._texts = CategoryTexts()
        self._lifecycle = Lifecycle(method, self._texts)
        self._codes_numbers = bool(method.text)
        """Whether any class may have the `text` setting."""

    @property
    def method(self) -> Method:
        """The settings of the epochs that open from now on. A running epoch keeps its own."""
        return self._lifecycle.method

    @method.setter
    def method(self, method: Method) -> None:
        self._lifecycle.method = method
        self._codes_numbers |= bool(method.text)

    def add(self, label: str, width: int, names: Sequence[str] | None) -> int:
        """Adds a class, which starts learning, and returns its slot."""
        state = self._new_class(label, self.method, width, names)
        state.counters["last_time"] = NO_TIME
        self._lifecycle.open_epoch(state, 0)
        return state.slot

    def forget(self, labels: Iterable[str], *, reuse_slots: bool = True) -> dict[str, int]:
        """Drops the classes that exist among `labels`, and frees their memory. Returns the slots they had."""
        dropped = {label: self.slots.pop(label) for label in list(labels) if label in self.slots}
        for slot in dropped.values():
            self._lifecycle.without_thresholds.discard(self.classes.pop(slot))
            self._arena.release_slot(slot, reuse_slots)
        return dropped

    def next_epoch(self, slot: int) -> int:
        """The epoch that a new reference would open. A class that is still learning stays in its epoch."""
        counters = self._arena.counters[slot]
        return int(counters["epoch"]) + int(counters["phase"] != LEARNING)

    def relearn(self, slot: int, width: int, names: Sequence[str] | None) -> None:
        """Resets a class: it learns a new reference with these features, under the present settings."""
        forget_behaviour(self.classes[slot])
        self._open_epoch(slot, self.next_epoch(slot), width, names)

    def start_over(self, slot: int, width: int, names: Sequence[str] | None, forgotten: int) -> None:
        """Like `relearn`, as if this epoch's `forgotten` samples, which raised no alert, had never come."""
        state = self.classes[slot]
        counters = state.counters
        counters["seen"] -= forgotten
        state.activity["first_timed"] = 0
        forget_behaviour(state)
        self._open_epoch(slot, int(counters["epoch"]) + int(counters["phase"] == HELD), width, names)

    def supply(self, slot: int, reference: Reference, names: Sequence[str] | None) -> None:
        """Gives a class a reference that was made under the present settings."""
        self._open_epoch(slot, self.next_epoch(slot), reference.rows.shape[1], names)
        self._lifecycle.supply(self.classes[slot], reference)

    def top_up(self, slot: int, rows: Floats) -> None:
        """Adds supplied rows to the reference of a class that is learning, as far as it has room."""
        state = self.classes[slot]
        self._lifecycle.top_up(state, coded_rows(rows, state.names, state.method.text, {}))

    def start_errors(self, slot: int, predictions: int, wrong: int) -> None:
        """Gives a class the baseline of its error rate. Call it after `supply`."""
        self._lifecycle.start_errors(self.classes[slot], errors.ErrorCounts(predictions, wrong))

    def update(self, batch: EngineBatch, trace: NDArray[Any] = _NO_TRACE) -> list[Drift]:
        """Monitors a batch, and returns its alerts: one a sample at most. `trace`, if given, is filled in."""
        arena, tables, texts = self._arena, self._tables, self._texts.by_code
        texts.update(batch.texts or {})
        values = batch.values
        if self._codes_numbers:
            values, slots = values.copy(), set(batch.slots.tolist()) - {UNLABELLED}
            code_categories(values, batch, map(self.classes.__getitem__, slots), 0, texts)
        samples = (batch.slots, batch.starts, values, batch.positions, batch.times)
        flags = (
            _NO_ERRORS if batch.errors is None else batch.errors,
            _NO_FLAGS if batch.own_times is None else batch.own_times,
        )
        gathered = np.empty(len(batch.slots), GATHERED)
        outputs = (np.empty(MAX_FEATURES), np.empty(MAX_FEATURES, np.int64), gathered, trace)
        alerts, at = [], 0
        while True:
            self.prepare()
            arguments: Any = (
                *samples,
                *flags,
                *arena.records,
                arena.pool,
                tables.ends,
                tables.limits,
                *outputs,
            )
            at, event, count = advance(at, *arguments)
            if count:
                self._gather(batch, values, gathered[:count])
            if event == NOTHING:
                break
            index = at if event in BEFORE_SAMPLE else at - 1
            state = self.classes[batch.slots[index]]
            text = state.method.text
            alert, shift = self._lifecycle.respond(state, event, index)
            if alert:
                alerts.append(alert)
            if len(trace):
                trace[index]["shift"] = shift
            if state.method.text != text:
                code_categories(values, batch, [state], at, texts)
        self._texts.prune(self.classes.values())
        return alerts

    def prepare(self, progress: Progress | None = None) -> None:
        """Gives new and restored classes their thresholds. This waits until needed, since it may simulate."""
        for state in self._lifecycle.without_thresholds:
            state.plan["block"] = self._tables.starts(
                state.method, state.width, len(state.errors) > 0, progress
            )
        self._lifecycle.without_thresholds.clear()

    def status(self, slot: int) -> ClassStatus:
        return class_status(self.classes[slot], self._mean_seen())

    def statuses(self, slots: Iterable[int] | None = None) -> list[ClassStatus]:
        """The status of these classes, or of all, sorted by label."""
        states = self.classes.values() if slots is None else map(self.classes.__getitem__, slots)
        mean_seen = self._mean_seen()
        return mark_stopped(
            [class_status(state, mean_seen) for state in sorted(states, key=lambda s: s.label)]
        )

    def row_starts(self, slots: Ints) -> Ints:
        """Where each sample starts, if samples of these classes lie end to end."""
        widths = self._arena.plans["width"][slots]
        starts: Ints = np.cumsum(widths) - widths
        return starts

    def mark_changed(self, slot: int) -> None:
        self._arena.plans["changed"][slot] = 1

    def changed_bytes(self) -> int:
        """About how many bytes have changed since `take_changed`, rows and models included."""
        return saving.changed_bytes(self._arena)

    def take_changed(self) -> Iterator[ChangedState]:
        """The changing state of each class that has changed since the last call."""
        arena = self._arena
        slots = np.flatnonzero(arena.plans["changed"])
        arena.plans["changed"][slots] = arena.unwritten = 0
        return saving.changed_states(arena, self.classes, slots, self._texts)

    def snapshot(self, slot: int) -> ClassSnapshot:
        return saving.take_snapshot(self.classes[slot], self._texts)

    def restore(self, snapshot: ClassSnapshot, names: Sequence[str] | None) -> int:
        """Adds a class as it was, under the settings of its epoch. Raises ValueError if it is damaged."""
        restored = saving.decode_snapshot(snapshot)
        state = self._new_class(snapshot.label, snapshot.method, snapshot.width, names)
        saving.restore_class(state, snapshot, restored)
        self._lifecycle.without_thresholds.add(state)
        self._texts.by_code.update(snapshot.texts)
        self._codes_numbers |= bool(snapshot.method.text)
        return state.slot

    def _new_class(self, label: str, method: Method, width: int, names: Sequence[str] | None) -> ClassState:
        state = ClassState(self._arena, label, method, width, names)
        self.slots[label], self.classes[state.slot] = state.slot, state
        return state

    def _open_epoch(self, slot: int, epoch: int, width: int, names: Sequence[str] | None) -> None:
        state = self.classes[slot]
        if width != state.width or list(names or ()) != list(state.names or ()):
            forget_behaviour(state)
        state.width, state.names = width, names
        self._lifecycle.open_epoch(state, epoch)

    def _gather(self, batch: EngineBatch, values: Floats, gathered: NDArray[Any]) -> None:
        """Appends the samples that the loop listed to their classes' buffers, and marks some of them."""
        data, slots = values.data, batch.slots[gathered["index"]]
        for slot, start in zip(slots.tolist(), batch.starts[gathered["index"]].tolist(), strict=True):
            state = self.classes[slot]
            state.buffer += data[start : start + state.width]
        for index, row, elapsed, seen, _ in gathered[gathered["is_marked"] != 0].tolist():
            state, time = self.classes[batch.slots[index]], min(max(batch.times[index], -FAR), FAR)
            mark = np.array((row, elapsed, seen, batch.positions[index], time), MARK)
            state.marks = np.frombuffer(state.marks.tobytes() + mark.tobytes(), MARK)
        self._arena.unwritten += 8 * int(self._arena.plans["width"][slots].sum())

    def _mean_seen(self) -> float:
        return float(self._arena.counters["seen"].sum()) / max(len(self.classes), 1)
