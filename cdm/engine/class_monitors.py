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
        self._life = Lifecycle(method, self._texts)

    def add(self, label: str, width: int, names: Sequence[str] | None) -> int:
        """A new class, learning."""
        member = self._new_member(label, self.method, width, names)
        member.state["last_time"] = NO_TIME
        self.relearn(member.slot, width, names)
        return member.slot

    def forget(self, labels: Iterable[str], *, reuse_slots: bool = True) -> dict[str, int]:
        """Drops the classes that exist among `labels`. Returns the slots that they had."""
        dropped = {label: self.slots.pop(label) for label in list(labels) if label in self.slots}
        for slot in dropped.values():
            state = self.classes.pop(slot)
            self._life.without_thresholds.discard(state)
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
                state.unknown_names[name] = int(state.state["seen"])
                state.revision += 1
                self.mark_changed(slot)

    def next_epoch(self, slot: int) -> int:
        """The epoch that a new reference would open. One that is still learning has not been used."""
        state = self._arena.counters[slot]
        return int(state["epoch"]) + int(state["phase"] != LEARNING)

    def relearn(self, slot: int, width: int, names: Sequence[str] | None) -> None:
        """Starts a class on an empty reference, under the present settings."""
        self._open_epoch(slot, self.next_epoch(slot), width, names)

    def start_over(self, slot: int, width: int, names: Sequence[str] | None, forgotten: int) -> None:
        """Like `relearn`, as if this epoch's `forgotten` samples, which raised no alarm, had never come."""
        state = self._arena.counters[slot]
        state["seen"] -= forgotten
        self._open_epoch(slot, int(state["epoch"]) + int(state["phase"] == HELD), width, names)

    def supply(self, slot: int, reference: Reference, names: Sequence[str] | None) -> None:
        """Gives a class a reference that was made under the present settings."""
        self.relearn(slot, reference.rows.shape[1], names)
        self._life.supply(self.members[slot], reference)

    def top_up(self, slot: int, rows: Floats) -> None:
        """Adds supplied rows to the reference of a class that is learning, as far as it has room."""
        self._life.top_up(self.members[slot], rows)

    def start_errors(self, slot: int, predictions: int, wrong: int) -> None:
        """Gives a class the baseline of its error rate, with its reference."""
        self._life.start_errors(self.members[slot], errors.ErrorCounts(predictions, wrong))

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
            if drift := self._life.respond(self.members[batch.slots[index]], event, index):
                drifts.append(drift)
            if len(trace):
                trace[index]["shift"] = self._life.last_shift
        if len(self._texts) > self._most_texts:
            self._forget_texts()
        return drifts

    def prepare(self, progress: Progress | None = None) -> None:
        """Gets the thresholds of new and restored classes. Put off until needed: they may take a while."""
        for member in self._life.without_thresholds:
            has_errors = bool(member.plan["errors"] != NOWHERE)
            member.plan["block"] = self._tables.starts(member.method, member.width, has_errors, progress)
        self._life.without_thresholds.clear()

    def status(self, slot: int) -> ClassStatus:
        return class_status(self.members[slot], self._mean_seen())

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
                self.members[slot].texts(self._texts, rows) if self._texts else (),
                b"" if at == NOWHERE else pool[at : at + errors.SIZE].tobytes(),
                arena.windows[slot].tobytes() if confirms else b"",
                b"",
                max(self.classes[slot].method.version, 1 if at == NOWHERE else 2),
            )

    def snapshot(self, slot: int) -> ClassSnapshot:
        return self.members[slot].snapshot(self._texts)

    def restore(self, snapshot: ClassSnapshot, names: Sequence[str] | None) -> int:
        """Adds a class as it was, under the settings of its epoch. Raises ValueError if it is damaged."""
        snapshot.check()
        notes = Notes.decode(snapshot.notes, snapshot.width)
        member = self._new_member(snapshot.label, snapshot.method, snapshot.width, names)
        member.restore(snapshot, notes)
        self._life.without_thresholds.add(member)
        self._texts.update(snapshot.texts)
        return member.slot

    def _new_member(self, label: str, method: Method, width: int, names: Sequence[str] | None) -> ClassState:
        member = ClassState(self._arena, label, method, width, names)
        self.slots[label] = member.slot
        self.members[member.slot : member.slot + 1] = [member]
        self.classes[member.slot] = member
        return member

    def _open_epoch(self, slot: int, epoch: int, width: int, names: Sequence[str] | None) -> None:
        member = self.members[slot]
        member.width, member.names = width, names
        self._life.open_epoch(member, epoch)

    def _gather(self, batch: EngineBatch, gathered: Ints) -> None:
        values, slots = batch.values.data, batch.slots[gathered]
        for slot, start in zip(slots.tolist(), batch.starts[gathered].tolist(), strict=True):
            member = self.members[slot]
            member.buffer += values[start : start + member.width]
        self._arena.resized.update(slots.tolist())
        self._arena.unwritten += 8 * int(self._arena.plans["width"][slots].sum())

    def _mean_seen(self) -> float:
        return float(self._arena.counters["seen"].sum()) / max(len(self.classes), 1)

    def _forget_texts(self) -> None:
        """Keeps those of the categories in rows that are still held: ids would pile up for ever."""
        held: set[float] = set()
        for member in self.classes.values():
            values = np.frombuffer(member.recent() + member.buffer)
            held.update(values[are_categories(values)].tolist())
        for code in self._texts.keys() - held:
            del self._texts[code]
        self._most_texts = 2 * len(self._texts) + _SPARE_TEXTS + 20 * len(self.members)
