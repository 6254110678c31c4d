"""One class, seen from Python: what the compiled loop never needs, and views of what it does."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from cdm.arrays import Floats
from cdm.class_warnings import ClassWarning
from cdm.engine import recent
from cdm.engine.arena import CONFIRMING, COUNTERS, NOWHERE, WINDOW, Arena
from cdm.engine.layout import ERRORS, bounds, constants, floats_from, part_states
from cdm.engine.notes import NO_NOTES, Notes
from cdm.engine.snapshot import ClassSnapshot, Texts
from cdm.kernels.ordering import salt_for
from cdm.method import Method
from cdm.parts import errors
from cdm.parts.blanks import are_categories
from cdm.parts.part import NO_FLOATS, PartState

# A candidate's category is named only if it has this many rows. So rarer ones need not be stored.
_LEAST_NAMED = 4


class ClassState:
    __slots__ = (
        "_arena",
        "_named",
        "buffer",
        "buffer_revision",
        "label",
        "method",
        "names",
        "notes",
        "reference",
        "reference_warnings",
        "revision",
        "slot",
        "unknown_names",
        "width",
    )

    def __init__(
        self, arena: Arena, label: str, method: Method, width: int, names: Sequence[str] | None
    ) -> None:
        self._arena, self.slot = arena, arena.new_slot()
        self.label, self.method, self.width, self.names = label, method, width, names
        self.buffer = bytearray()
        """The rows gathered for a reference or a candidate."""
        self.reference = b""
        self.notes: Notes = NO_NOTES
        self.unknown_names: dict[str, int] = {}
        """Field names that are not among the class's features, and its sample count when each first came."""
        self.revision = 0
        """Rises when the settings, the model, the reference or the notes change."""
        self.buffer_revision = 0
        """Rises when the buffer changes other than by growing."""
        self.reference_warnings: tuple[int, tuple[ClassWarning, ...]] | None = None
        """Those that hold for a revision, once worked out."""
        self._named: tuple[tuple[int, int], list[float]] | None = None

    @property
    def counters(self) -> Any:
        return self._arena.counters[self.slot]

    state = counters

    @property
    def window(self) -> Any:
        return self._arena.windows[self.slot]

    @property
    def plan(self) -> Any:
        return self._arena.plans[self.slot]

    @property
    def errors(self) -> Floats:
        """Empty until the epoch's first prediction."""
        start = int(self.plan["errors"])
        return NO_FLOATS if start == NOWHERE else self._arena.pool[start : start + errors.SIZE]

    def history(self) -> bytes:
        """The value of `ClassSnapshot.history`."""
        return b""

    def release(self, reuse_slot: bool) -> None:
        """Returns the class's slot and pool space to the arena."""
        self.set_errors(NO_FLOATS)
        self.lay_out()
        self._arena.release_slot(self.slot, reuse_slot)

    def name(self, feature: int) -> str:
        return self.names[feature] if self.names else str(feature)

    def salt(self, purpose: str) -> int:
        return salt_for(purpose, self.method.seed, self.label, int(self.counters["epoch"]))

    def rows(self, data: bytes | bytearray) -> Floats:
        return np.frombuffer(bytearray(data)).reshape(-1, self.width)

    def vectors(self) -> tuple[Floats, Floats]:
        """The model and the running part."""
        plan, pool = self.plan, self._arena.pool
        return pool[plan["model"][0] : plan["model"][-1]], pool[plan["running"][0] : plan["running"][-1]]

    def parts(self) -> dict[int, PartState]:
        model, running = self.vectors()
        found = dict(part_states(self.method, self.width, model, running)) if len(model) else {}
        if len(self.errors):
            found[ERRORS] = PartState(self.method, self.width, NO_FLOATS, self.errors)
        return found

    def recent(self) -> bytes:
        kept, end = int(self.plan["kept"]), int(self.plan["end"])
        return recent.kept_bytes(self._arena.pool.data, end, self.width, kept, int(self.counters["samples"]))

    def nameable(self, recent_rows: bytes) -> list[float]:
        """The categories that an alert could name, if it came now."""
        if recent_rows:
            values = np.frombuffer(recent_rows)
            return sorted(set(values[are_categories(values)].tolist()))
        if not self.buffer or self.counters["phase"] != CONFIRMING:
            return []
        if self._named is None or self._named[0] != (self.buffer_revision, len(self.buffer)):
            values = self.rows(self.buffer)
            codes, counts = np.unique(values[are_categories(values)], return_counts=True)
            self._named = (self.buffer_revision, len(self.buffer)), codes[counts >= _LEAST_NAMED].tolist()
        return self._named[1]

    def texts(self, known: Mapping[float, str], recent_rows: bytes) -> Texts:
        return (
            tuple((code, known[code]) for code in self.nameable(recent_rows) if code in known)
            if known
            else ()
        )

    def set_buffer(self, data: bytes = b"") -> None:
        self.buffer = bytearray(data)
        self.buffer_revision += 1
        plan = self.plan
        plan["rows"], plan["changed"] = len(data) // (8 * self.width), 1
        self._arena.unwritten += len(data)
        self._arena.resized.add(self.slot)

    def set_errors(self, running: Floats) -> None:
        plan = self.plan
        if plan["errors"] != NOWHERE:
            self._arena.release(int(plan["errors"]), int(plan["errors"]) + errors.SIZE)
        plan["errors"], plan["changed"] = self._arena.store(running) if len(running) else NOWHERE, 1

    def open_window(self) -> None:
        window = self.window
        window["count"] = window["elapsed"] = window["level"] = 0
        self.set_buffer()

    def lay_out(
        self, model: Floats = NO_FLOATS, running: Floats = NO_FLOATS, recent_rows: bytes = b""
    ) -> None:
        """Replaces the model and the running part, and writes the plan to match them and the settings."""
        arena, method, plan = self._arena, self.method, self.plan
        self.revision += 1
        arena.release(int(plan["model"][0]), int(plan["end"]))
        plan["model"] = plan["running"] = plan["end"] = plan["kept"] = 0
        plan["width"], plan["bins"], plan["lam"] = self.width, method.bins, method.lam
        plan["reference_size"], plan["salt"], plan["changed"] = method.reference_size, self.salt("ties"), 1
        plan["confirms"], plan["watches_features"] = method.confirms, method.alert_on == "any"
        plan["window_ms"], plan["window_samples"] = method.window_ms, method.window_samples
        plan["constants"] = arena.shared(method, constants)
        if len(model):
            rows = self.rows(recent_rows)
            ring = NO_FLOATS if method.confirms else recent.ring_of(rows, int(self.counters["samples"]))
            start = arena.store(np.concatenate([model, running, ring]))
            models, runnings = bounds(method, self.width, model)
            plan["model"], plan["running"] = np.add(models, start), np.add(runnings, start + len(model))
            plan["end"], plan["kept"] = start + len(model) + len(running) + len(ring), len(rows)
            arena.unwritten += 8 * len(model) + len(self.reference)

    def snapshot(self, known: Mapping[float, str]) -> ClassSnapshot:
        model, running = self.vectors()
        rows = self.recent()
        return ClassSnapshot(
            self.label,
            self.method,
            self.width,
            counters=self.counters.tobytes(),
            model=model.tobytes(),
            running=running.tobytes(),
            buffer=bytes(self.buffer),
            notes=self.notes.encode(),
            recent=rows,
            texts=self.texts(known, rows),
            errors=self.errors.tobytes(),
            window=self.window.tobytes() if self.method.confirms else b"",
            reference=self.reference,
        )

    def restore(self, snapshot: ClassSnapshot, notes: Notes) -> None:
        self._arena.counters[self.slot] = np.frombuffer(snapshot.counters, COUNTERS)[0]
        if snapshot.window:
            self._arena.windows[self.slot] = np.frombuffer(snapshot.window, WINDOW)[0]
        self.notes, self.reference = notes, snapshot.reference
        self.lay_out(floats_from(snapshot.model), floats_from(snapshot.running), snapshot.recent)
        self.set_buffer(snapshot.buffer)
        if snapshot.errors:
            self.set_errors(floats_from(snapshot.errors))
        self.plan["changed"] = self._arena.unwritten = 0
