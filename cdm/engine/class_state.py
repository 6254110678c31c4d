"""One class as Python sees it: views of its records and vectors, and the state that the loop never reads."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from cdm.arrays import Floats
from cdm.class_warnings import ClassWarning
from cdm.engine import recent, sections
from cdm.engine.arena import ERROR_COUNTS, NORMS, Arena
from cdm.engine.layout import ERRORS, bounds, constants, part_states
from cdm.engine.notes import NO_NOTES, Notes
from cdm.engine.onset import NO_MARKS, Moment, PastWindow
from cdm.kernels.ordering import salt_for
from cdm.method import Method
from cdm.parts.part import NO_FLOATS, PartState


class ClassState:
    __slots__ = (
        "arena",
        "buffer",
        "buffer_revision",
        "common_categories",
        "label",
        "marks",
        "method",
        "names",
        "notes",
        "past_window",
        "reference",
        "reference_warnings",
        "revision",
        "slot",
        "width",
    )

    def __init__(
        self, arena: Arena, label: str, method: Method, width: int, names: Sequence[str] | None
    ) -> None:
        self.arena, self.slot = arena, arena.new_slot()
        self.label, self.method, self.width, self.names = label, method, width, names
        self.buffer = bytearray()
        """The rows gathered for a reference, or to confirm an alarm."""
        self.marks = NO_MARKS
        """The positions and times of a few of those rows, while confirming under a window."""
        self.reference = b""
        """The reference's rows, if alarms are confirmed against them."""
        self.notes: Notes = NO_NOTES
        self.past_window: PastWindow | None = None
        """The epoch's last window, if it was dismissed."""
        self.revision = 0
        """Rises when the settings, the model, the reference, the notes or the stored `history` change."""
        self.buffer_revision = 0
        """Rises when the buffer changes other than by growing."""
        # Two caches, each with the revision for which it holds.
        self.reference_warnings: tuple[int, tuple[ClassWarning, ...]] | None = None
        self.common_categories: tuple[tuple[int, int], list[float]] | None = None

    @property
    def counters(self) -> Any:
        return self.arena.counters[self.slot]

    @property
    def window(self) -> Any:
        return self.arena.windows[self.slot]

    @property
    def activity(self) -> Any:
        return self.arena.activities[self.slot]

    @property
    def plan(self) -> Any:
        return self.arena.plans[self.slot]

    @property
    def errors(self) -> Floats:
        """The running vector of the errors part. Empty until the epoch's first prediction."""
        return self.side(ERROR_COUNTS)

    def name(self, feature: int) -> str:
        return self.names[feature] if self.names else str(feature)

    def salt(self, purpose: str) -> int:
        return salt_for(purpose, self.method.seed, self.label, int(self.counters["epoch"]))

    def rows(self, data: bytes | bytearray) -> Floats:
        """A copy of `data` as rows of the class's features."""
        return np.frombuffer(bytearray(data)).reshape(-1, self.width)

    def samples_since(self, moment: Moment) -> int:
        """How many samples the class has used from `moment` on, that one included."""
        counters = self.counters
        return max(int(counters["seen"]) - moment.seen, 0) // int(counters["stride"]) + 1

    def vectors(self) -> tuple[Floats, Floats]:
        """The model and the running vector of all the detector's parts."""
        plan, pool = self.plan, self.arena.pool
        return pool[plan["model"][0] : plan["model"][-1]], pool[plan["running"][0] : plan["running"][-1]]

    def parts(self) -> dict[int, PartState]:
        """The state of each part that the class has now, by part number."""
        model, running = self.vectors()
        found = dict(part_states(self.method, self.width, model, running)) if len(model) else {}
        if len(self.errors):
            found[ERRORS] = PartState(self.method, self.width, NO_FLOATS, self.errors)
        return found

    def recent(self) -> bytes:
        """The last few rows, oldest first."""
        kept, end = int(self.plan["kept"]), int(self.plan["end"])
        return recent.kept_bytes(self.arena.pool.data, end, self.width, kept, int(self.counters["samples"]))

    def history(self) -> bytes:
        """The state that changes about once a window, as `ClassSnapshot.history` holds it."""
        found = {NORMS: [self.side(NORMS).tobytes()]}
        if past := self.past_window:
            found[sections.PAST_CELLS_TAG] = [past.cells.tobytes()]
            found[sections.PAST_MARKS_TAG] = [past.marks.tobytes()]
        return sections.join_sections(found)[0]

    def side(self, which: int) -> Floats:
        """A view of one of the side vectors."""
        plan = self.plan
        return self.arena.pool[plan["side_start"][which] : plan["side_stop"][which]]

    def set_side(self, which: int, values: Floats) -> None:
        plan = self.plan
        starts, stops = plan["side_start"], plan["side_stop"]
        self.arena.release(int(starts[which]), int(stops[which]))
        starts[which] = self.arena.store(values) if len(values) else 0
        stops[which], plan["changed"] = starts[which] + len(values), 1

    def set_buffer(self, data: bytes = b"") -> None:
        self.buffer = bytearray(data)
        self.buffer_revision += 1
        plan = self.plan
        plan["rows"], plan["changed"] = len(data) // (8 * self.width), 1
        self.arena.unwritten += len(data)

    def open_window(self) -> None:
        """Discards the gathered rows, and starts to measure a window from now."""
        window = self.window
        window["count"] = window["elapsed"] = window["level"] = 0
        self.marks = NO_MARKS
        self.set_buffer()

    def revise(self) -> None:
        """Has the next checkpoint write the class's model and history again."""
        self.revision += 1
        self.plan["changed"] = 1
        self.arena.unwritten += self.vectors()[0].nbytes + len(self.reference)

    def lay_out(
        self, model: Floats = NO_FLOATS, running: Floats = NO_FLOATS, recent_rows: bytes = b""
    ) -> None:
        """Replaces the model and the running vector, and writes the plan to match them and the settings."""
        arena, method, plan = self.arena, self.method, self.plan
        arena.release(int(plan["model"][0]), int(plan["end"]))
        plan["model"] = plan["running"] = plan["end"] = plan["kept"] = 0
        plan["width"], plan["bins"], plan["lam"] = self.width, method.bins, method.lam
        plan["reference_size"], plan["salt"] = method.reference_size, self.salt("ties")
        plan["confirms"], plan["watches_features"] = method.confirms, method.alert_on == "any"
        plan["window_ms"], plan["window_samples"] = method.window_ms, method.window_samples
        plan["version"], plan["constants"] = method.version, arena.shared(method, constants)
        if len(model):
            rows = self.rows(recent_rows)
            ring = NO_FLOATS if method.confirms else recent.ring_of(rows, int(self.counters["samples"]))
            start = arena.store(np.concatenate([model, running, ring]))
            models, runnings = bounds(method, self.width, model)
            plan["model"], plan["running"] = np.add(models, start), np.add(runnings, start + len(model))
            plan["end"], plan["kept"] = start + len(model) + len(running) + len(ring), len(rows)
        self.revise()
