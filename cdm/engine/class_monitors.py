"""The monitors of many classes, and the loop that runs them."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cdm.arrays import Floats, Ints
from cdm.drift import Drift
from cdm.engine import recent
from cdm.engine.arena import COUNTERS, HELD, LEARNING, NOWHERE, Arena
from cdm.engine.class_state import ClassState
from cdm.engine.class_status import class_status
from cdm.engine.footprint import Footprint, is_unfinished
from cdm.engine.lifecycle import Lifecycle
from cdm.engine.loop import FIRST_PREDICTION, NOTHING, TRACE, EngineBatch, advance
from cdm.engine.notes import Notes
from cdm.engine.reference import Reference
from cdm.engine.snapshot import ClassSnapshot, Texts
from cdm.engine.threshold_tables import Progress, ThresholdTables
from cdm.method import MAX_FEATURES, Method, checked_arl0
from cdm.parts import errors
from cdm.parts.blanks import are_categories
from cdm.status import ClassStatus, mark_stopped
from cdm.times import NO_TIME

_NO_TRACE = np.empty(0, TRACE)
_NO_ERRORS = np.empty(0, np.int64)
_NO_FLAGS = np.empty(0, np.bool_)
_SPARE_TEXTS = 20_000
_MOST_UNKNOWN_NAMES = 32


class ChangedState(NamedTuple):
    """The part of a class that moves on with its samples. The fields are `ClassSnapshot`'s."""

    slot: int
    counters: bytes
    running: bytes
    recent: bytes
    texts: Texts
    errors: bytes
    window: bytes
    extra: bytes
    version: int

    def __iter__(self) -> Iterator[Any]:
        return iter(self[:7])


class ClassMonitors:
    """Each class is known by its slot. `CDM` and the worker are both built on it."""

    def __init__(self, method: Method, arl0: float) -> None:
        self.method = method
        self.members: list[ClassState] = []
        self.classes: dict[int, ClassState] = {}
        """By slot."""
        self.slots: dict[str, int] = {}
        self._arena = Arena()
        self._tables = ThresholdTables(checked_arl0(arl0))
        self._texts: dict[float, str] = {}
        self._most_texts = _SPARE_TEXTS
        self._footprint = Footprint(self.classes, self._arena.resized)
        self._lifecycle = Lifecycle(method, self._texts)

    def add(self, label: str, width: int, names: Sequence[str] | None) -> int:
        """A new class, learning."""
        state = self._new_class(label, self.method, width, names)
        state.counters["last_time"] = NO_TIME
        self.relearn(state.slot, width, names)
        return state.slot

    def forget(self, labels: Iterable[str], *, reuse_slots: bool = True) -> dict[str, int]:
        """Drops the classes that exist among `labels`. Returns the slots that they had."""
        dropped = {label: self.slots.pop(label) for label in list(labels) if label in self.slots}
        for slot in dropped.values():
            state = self.classes.pop(slot)
            self._lifecycle.without_thresholds.discard(state)
            state.release(reuse_slots)
            state.buffer = bytearray()
        return dropped

    def unfinished(self) -> list[str]:
        """The labels of the classes that have never finished learning."""
        return [state.label for state in self.classes.values() if is_unfinished(state)]

    def unfinished_bytes(self) -> int:
        """About the memory of those classes. It depends only on the samples, and is quick to ask again."""
        return self._footprint.totals()[0]

    def tiny_class_bytes(self) -> int:
        """The part of `unfinished_bytes` that is in classes with hardly any samples."""
        return self._footprint.totals()[1]

    def are_new_names(self, slot: int, names: Iterable[str]) -> bool:
        """Whether `note_unknown_names` would record any of `names`."""
        known = self.classes[slot].unknown_names
        return len(known) < _MOST_UNKNOWN_NAMES and any(name not in known for name in names)

    def note_unknown_names(self, slot: int, names: Iterable[str]) -> None:
        """Records that the class's next sample has these fields, which are not among its features.

        If features go blank at the same time, alerts and warnings give these as their likely new names.
        """
        state = self.classes[slot]
        for name in names:
            if self.are_new_names(slot, [name]):
                state.unknown_names[name] = int(state.counters["seen"])
                state.revision += 1
                self.mark_changed(slot)

    def next_epoch(self, slot: int) -> int:
        """The epoch that a new reference would open. One that is still learning has not been used."""
        counters = self._arena.counters[slot]
        return int(counters["epoch"]) + int(counters["phase"] != LEARNING)

    def relearn(self, slot: int, width: int, names: Sequence[str] | None) -> None:
        """Starts a class on an empty reference, under the present settings."""
        self._open_epoch(slot, self.next_epoch(slot), width, names)

    def start_over(self, slot: int, width: int, names: Sequence[str] | None, forgotten: int) -> None:
        """Like `relearn`, as if this epoch's `forgotten` samples, which raised no alarm, had never come."""
        counters = self._arena.counters[slot]
        counters["seen"] -= forgotten
        self._open_epoch(slot, int(counters["epoch"]) + int(counters["phase"] == HELD), width, names)

    def supply(self, slot: int, reference: Reference, names: Sequence[str] | None) -> None:
        """Gives a class a reference that was made under the present settings."""
        self.relearn(slot, reference.rows.shape[1], names)
        self._lifecycle.supply(self.classes[slot], reference)

    def top_up(self, slot: int, rows: Floats) -> None:
        """Adds supplied rows to the reference of a class that is learning, as far as it has room."""
        self._lifecycle.top_up(self.classes[slot], rows)

    def start_errors(self, slot: int, predictions: int, wrong: int) -> None:
        """Gives a class the baseline of its error rate, with its reference."""
        self._lifecycle.start_errors(self.classes[slot], errors.ErrorCounts(predictions, wrong))

    def update(self, batch: EngineBatch, trace: NDArray[Any] = _NO_TRACE) -> list[Drift]:
        """Monitors a batch. `trace`, if given, receives each sample's phase, statistic and threshold."""
        arena, tables = self._arena, self._tables
        own_times = _NO_FLAGS if batch.own_times is None else batch.own_times
        samples = (*batch[:5], _NO_ERRORS if batch.errors is None else batch.errors, own_times)
        gathered = np.empty(len(batch.slots), np.int64)
        scratch = (np.empty(MAX_FEATURES), np.empty(MAX_FEATURES, np.int64))
        self._texts.update(batch.texts or {})
        drifts, at = [], 0
        while True:
            self.prepare()
            memory = (arena.counters, arena.windows, arena.plans, arena.pool, tables.ends, tables.limits)
            at, event, count = advance(at, *samples, *memory, *scratch, gathered, trace)
            if count:
                self._gather(batch, gathered[:count])
            if event == NOTHING:
                break
            index = at if event == FIRST_PREDICTION else at - 1
            if drift := self._lifecycle.respond(self.classes[batch.slots[index]], event, index):
                drifts.append(drift)
            if len(trace):
                trace[index]["shift"] = self._lifecycle.last_shift
        if len(self._texts) > self._most_texts:
            self._forget_texts()
        return drifts

    def prepare(self, progress: Progress | None = None) -> None:
        """Gets the thresholds of new and restored classes. Put off until needed: they may take a while."""
        for state in self._lifecycle.without_thresholds:
            has_errors = bool(state.plan["errors"] != NOWHERE)
            state.plan["block"] = self._tables.starts(state.method, state.width, has_errors, progress)
        self._lifecycle.without_thresholds.clear()

    def status(self, slot: int) -> ClassStatus:
        return class_status(self.classes[slot], self._mean_seen())

    def statuses(self) -> list[ClassStatus]:
        """Every class, by label."""
        usual = self._mean_seen()
        return mark_stopped(
            [class_status(self.classes[slot], usual) for _, slot in sorted(self.slots.items())]
        )

    @property
    def dismissals(self) -> int:
        return int(self._arena.windows["dismissals"].sum())

    def row_starts(self, slots: Ints) -> Ints:
        """Where each sample starts, if samples of these classes lie end to end."""
        widths = self._arena.plans["width"][slots]
        starts: Ints = np.cumsum(widths) - widths
        return starts

    def mark_changed(self, slot: int) -> None:
        self._arena.plans["changed"][slot] = 1

    def changed_bytes(self) -> int:
        """About how much has changed since `take_changed`, rows and models included."""
        plans = self._arena.plans
        floats = plans["running"][:, -1] - plans["running"][:, 0] + plans["kept"] * plans["width"]
        sizes = 8 * (floats + errors.SIZE * (plans["errors"] != NOWHERE)) + 2 * COUNTERS.itemsize
        return int((sizes * plans["changed"]).sum()) + self._arena.unwritten

    def take_changed(self) -> Iterator[ChangedState]:
        """Each class that has changed since the last call."""
        arena, size = self._arena, COUNTERS.itemsize
        slots = np.flatnonzero(arena.plans["changed"])
        arena.plans["changed"][slots] = arena.unwritten = 0
        plans, counters, pool = arena.plans[slots], arena.counters.tobytes(), arena.pool.data
        columns = [slots, plans["running"][:, 0], plans["running"][:, -1], arena.counters["samples"][slots]]
        columns += [plans[name] for name in ("end", "width", "kept", "errors", "confirms")]
        for slot, start, stop, samples, end, width, kept, at, confirms in np.transpose(columns).tolist():
            rows = recent.kept_bytes(pool, end, width, kept, samples) if kept else b""
            yield ChangedState(
                slot,
                counters[slot * size : (slot + 1) * size],
                pool[start:stop].tobytes(),
                rows,
                self.classes[slot].texts(self._texts, rows) if self._texts else (),
                b"" if at == NOWHERE else pool[at : at + errors.SIZE].tobytes(),
                arena.windows[slot].tobytes() if confirms else b"",
                b"",
                max(self.classes[slot].method.version, 1 if at == NOWHERE else 2),
            )

    def snapshot(self, slot: int) -> ClassSnapshot:
        return self.classes[slot].snapshot(self._texts)

    def restore(self, snapshot: ClassSnapshot, names: Sequence[str] | None) -> int:
        """Adds a class as it was, under the settings of its epoch. Raises ValueError if it is damaged."""
        snapshot.check()
        notes = Notes.decode(snapshot.notes, snapshot.width)
        state = self._new_class(snapshot.label, snapshot.method, snapshot.width, names)
        state.restore(snapshot, notes)
        self._lifecycle.without_thresholds.add(state)
        self._texts.update(snapshot.texts)
        return state.slot

    def _new_class(self, label: str, method: Method, width: int, names: Sequence[str] | None) -> ClassState:
        state = ClassState(self._arena, label, method, width, names)
        self.slots[label] = state.slot
        self.members[state.slot : state.slot + 1] = [state]
        self.classes[state.slot] = state
        return state

    def _open_epoch(self, slot: int, epoch: int, width: int, names: Sequence[str] | None) -> None:
        state = self.classes[slot]
        state.width, state.names = width, names
        self._lifecycle.open_epoch(state, epoch)

    def _gather(self, batch: EngineBatch, gathered: Ints) -> None:
        values, slots = batch.values.data, batch.slots[gathered]
        for slot, start in zip(slots.tolist(), batch.starts[gathered].tolist(), strict=True):
            state = self.classes[slot]
            state.buffer += values[start : start + state.width]
        self._arena.resized.update(slots.tolist())
        self._arena.unwritten += 8 * int(self._arena.plans["width"][slots].sum())

    def _mean_seen(self) -> float:
        return float(self._arena.counters["seen"].sum()) / max(len(self.classes), 1)

    def _forget_texts(self) -> None:
        """Keeps those of the categories in rows that are still held: ids would pile up for ever."""
        part: set[float] = set()
        for state in self.classes.values():
            values = np.frombuffer(state.recent() + state.buffer)
            part.update(values[are_categories(values)].tolist())
        for code in self._texts.keys() - part:
            del self._texts[code]
        self._most_texts = 2 * len(self._texts) + _SPARE_TEXTS + 20 * len(self.classes)
