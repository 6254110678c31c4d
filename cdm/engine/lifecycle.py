"""The life of a class: what happens each time that the compiled loop hands it to Python.

    learning ──▶ monitoring ──fires──▶ confirming ──large enough──▶ alert, then a new epoch, or held
                     ▲                     │
                     └──────dismissed──────┘

Without a window or `min_shift` there is no confirming: what fires, alerts.
"""

import dataclasses
from collections.abc import Mapping

import numpy as np

from cdm.arrays import Floats
from cdm.drift import Drift
from cdm.engine.arena import CONFIRMING, COUNTERS, HELD, LEARNING, MONITORING, WINDOW
from cdm.engine.class_state import ClassState
from cdm.engine.dependence import first_stride, margin_after_doubling, serial_dependence
from cdm.engine.layout import ERRORS, PARTS, fit_model, start_running
from cdm.engine.loop import CROWDED, FIRST_PREDICTION, GATHERED
from cdm.engine.notes import NO_NOTES, take_notes
from cdm.engine.reference import Reference, sample_of
from cdm.engine.verdict import confirmed_drift, plain_drift
from cdm.kernels.ordering import rank
from cdm.method import Method
from cdm.parts import errors
from cdm.parts.part import NO_FLOATS, Fitting


class Lifecycle:
    def __init__(self, method: Method, texts: Mapping[float, str]) -> None:
        self._method, self._texts = method, texts
        self.without_thresholds: set[ClassState] = set()
        self.last_shift = 0.0

    def open_epoch(self, member: ClassState, epoch: int) -> None:
        """Under the present settings, learning."""
        state, window = member.state, member.window
        kept = {"epoch": epoch, "seen": state["seen"], "last_time": state["last_time"]}
        for name in COUNTERS.names or ():
            state[name] = kept.get(name, 0)
        state["stride"] = first_stride(self._method)
        for name in ("fired", "ripe") if self._method.confirms else WINDOW.names or ():
            window[name] = 0
        member.method = self._method
        self._empty(member)
        self.without_thresholds.add(member)

    def supply(self, member: ClassState, reference: Reference) -> None:
        """To a class whose epoch has just opened."""
        _set_stride(member, reference.stride, reference.margin)
        has_rows = len(reference.rows) == member.method.reference_size
        if reference.model is None or (member.method.confirms and not has_rows):
            self.top_up(member, reference.rows)
        else:
            member.notes = reference.notes
            _start_monitoring(member, reference.model, reference.rows, reference.dependence)

    def top_up(self, member: ClassState, rows: Floats) -> None:
        size = member.method.reference_size
        rows = rows[: max(size - int(member.plan["rows"]), 0)]
        if member.state["phase"] != LEARNING or not len(rows):
            return
        supplied = member.notes.supplied + len(rows)
        member.notes = dataclasses.replace(member.notes, supplied=supplied if supplied < size else 0)
        member.revision += 1
        member.set_buffer(bytes(member.buffer) + rows.tobytes())
        if member.plan["rows"] == size:
            _finish_learning(member, member.rows(member.buffer))

    def start_errors(self, member: ClassState, baseline: errors.ErrorCounts) -> None:
        running = np.empty(errors.SIZE)
        errors.restart_from(running, baseline)
        member.set_errors(running)
        if member.method.confirms and baseline.predictions:
            member.window["ripe"] = 1
        self.without_thresholds.add(member)  # the features now leave the errors a share

    def respond(self, member: ClassState, event: int, index: int) -> Drift | None:
        """To the loop's reason for returning at sample `index` of its batch."""
        self.last_shift = 0.0
        if event == FIRST_PREDICTION:
            self.start_errors(member, errors.ErrorCounts(0, 0))
        elif event == CROWDED:
            member.set_buffer(_sampled(member).tobytes())
            member.window["level"] += 1
        elif event == GATHERED and member.state["phase"] == LEARNING:
            _finish_learning(member, _sampled(member))
            member.window["ripe"] = member.method.confirms and len(member.errors) > 0
        elif event == GATHERED:
            return self._conclude(member, index)
        elif member.method.confirms:
            member.state["phase"], member.window["fired"] = CONFIRMING, event
            member.open_window()
        elif drift := plain_drift(member, event, index, self._texts):
            self._after_drift(member)
            return drift
        else:
            errors.quieten(member.errors)
        return None

    def _conclude(self, member: ClassState, index: int) -> Drift | None:
        candidate, method = _sampled(member), member.method
        drift, self.last_shift = confirmed_drift(member, candidate, index, self._texts)
        tallies = member.errors.copy()
        if drift is None:
            _dismiss(member)
        else:
            self._after_drift(member)
            # Rows that were gathered under other settings may not suit the present ones.
            if member.state["phase"] == LEARNING and not set(method.differences(self._method)) - {
                "after_drift"
            }:
                _finish_learning(member, candidate)
                if len(tallies):
                    self.start_errors(member, errors.tally(tallies, errors.WINDOW))
        return drift

    def _after_drift(self, member: ClassState) -> None:
        # Never back to the old histogram: an unlucky one would alarm again and again.
        if "relearn" in (member.method.after_drift, self._method.after_drift):
            self.open_epoch(member, int(member.state["epoch"]) + 1)
        else:
            member.state["phase"] = HELD
            self._empty(member, keep_notes=True)

    def _empty(self, member: ClassState, keep_notes: bool = False) -> None:
        member.notes, member.reference = member.notes if keep_notes else NO_NOTES, b""
        member.set_errors(NO_FLOATS)
        member.lay_out()
        member.open_window()


def _sampled(member: ClassState) -> Floats:
    """N of the gathered rows, each as likely as any other."""
    rows, size = member.rows(member.buffer), member.method.reference_size
    return (
        rows if len(rows) == size else sample_of(rows, size, member.salt(f"thinning/{member.state['seen']}"))
    )


def _finish_learning(member: ClassState, rows: Floats) -> None:
    method, state = member.method, member.state
    ranked = rank(rows, int(member.plan["salt"]))
    dependence = serial_dependence(ranked, method)
    notes = dataclasses.replace(take_notes(ranked, rows, method), supplied=member.notes.supplied)
    member.notes = NO_NOTES if notes == NO_NOTES else notes  # most classes have none, and share that
    margin = margin_after_doubling(method, state["stride"], state["margin"], dependence)
    if margin is None:
        model = fit_model(Fitting(method, member.label, int(state["epoch"]), ranked, rows))
        _start_monitoring(member, model, rows, dependence)
    else:
        _set_stride(member, 2 * state["stride"], margin)
        member.revision += 1
        # Every second row, ending with the newest, so that the next one keeps the spacing.
        member.set_buffer(rows[(len(rows) - 1) % 2 :: 2].tobytes())


def _set_stride(member: ClassState, stride: int, margin: int) -> None:
    state = member.state
    state["stride"], state["skip"], state["margin"] = stride, stride - 1, margin


def _start_monitoring(member: ClassState, model: Floats, rows: Floats, dependence: float) -> None:
    state = member.state
    state["phase"], state["dependence"] = MONITORING, dependence
    member.reference = rows.tobytes() if member.method.confirms else b""
    member.lay_out(model, start_running(model, member.method, member.width))
    member.open_window()


def _dismiss(member: ClassState) -> None:
    """Back to the same reference. The parts saw nothing of the window, so they have learned nothing of it."""
    for p, held in member.parts().items():
        if p == ERRORS:
            errors.restart_from(held.running, errors.overall(held.running))
            member.window["ripe"] = 1
        else:
            PARTS[p].calm_down(held)
    member.state["phase"], member.state["statistic"] = MONITORING, 0
    member.window["dismissals"] += 1
    member.open_window()
