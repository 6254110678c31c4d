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

    def open_epoch(self, state: ClassState, epoch: int) -> None:
        """Under the present settings, learning."""
        counters, window = state.counters, state.window
        kept = {"epoch": epoch, "seen": counters["seen"], "last_time": state["last_time"]}
        for name in COUNTERS.names or ():
            counters[name] = kept.get(name, 0)
        counters["stride"] = first_stride(self._method)
        for name in ("alarm", "ripe") if self._method.confirms else WINDOW.names or ():
            window[name] = 0
        state.method = self._method
        self._empty(state)
        self.without_thresholds.add(state)

    def supply(self, state: ClassState, reference: Reference) -> None:
        """To a class whose epoch has just opened."""
        _set_stride(state, reference.stride, reference.margin)
        has_rows = len(reference.rows) == state.method.reference_size
        if reference.model is None or (state.method.confirms and not has_rows):
            self.top_up(state, reference.rows)
        else:
            state.notes = reference.notes
            _start_monitoring(state, reference.model, reference.rows, reference.dependence)

    def top_up(self, state: ClassState, rows: Floats) -> None:
        size = state.method.reference_size
        rows = rows[: max(size - int(state.plan["rows"]), 0)]
        if state.counters["phase"] != LEARNING or not len(rows):
            return
        supplied = state.notes.supplied + len(rows)
        state.notes = dataclasses.replace(state.notes, supplied=supplied if supplied < size else 0)
        state.revision += 1
        state.set_buffer(bytes(state.buffer) + rows.tobytes())
        if state.plan["rows"] == size:
            _finish_learning(state, state.rows(state.buffer))

    def start_errors(self, state: ClassState, baseline: errors.ErrorCounts) -> None:
        running = np.empty(errors.SIZE)
        errors.restart_from(running, baseline)
        state.set_errors(running)
        if state.method.confirms and baseline.predictions:
            state.window["ripe"] = 1
        self.without_thresholds.add(state)  # the features now leave the errors a share

    def respond(self, state: ClassState, event: int, index: int) -> Drift | None:
        """To the loop's reason for returning at sample `index` of its batch."""
        self.last_shift = 0.0
        if event == FIRST_PREDICTION:
            self.start_errors(state, errors.ErrorCounts(0, 0))
        elif event == CROWDED:
            state.set_buffer(_sampled(state).tobytes())
            state.window["level"] += 1
        elif event == GATHERED and state.counters["phase"] == LEARNING:
            _finish_learning(state, _sampled(state))
            state.window["ripe"] = state.method.confirms and len(state.errors) > 0
        elif event == GATHERED:
            return self._conclude(state, index)
        elif state.method.confirms:
            state.counters["phase"], state.window["alarm"] = CONFIRMING, event
            state.open_window()
        elif drift := plain_drift(state, event, index, self._texts):
            self._after_drift(state)
            return drift
        else:
            errors.quieten(state.errors)
        return None

    def _conclude(self, state: ClassState, index: int) -> Drift | None:
        candidate, method = _sampled(state), state.method
        drift, self.last_shift = confirmed_drift(state, candidate, index, self._texts)
        tallies = state.errors.copy()
        if drift is None:
            _dismiss(state)
        else:
            self._after_drift(state)
            # Rows that were gathered under other settings may not suit the present ones.
            if state.counters["phase"] == LEARNING and not set(method.differences(self._method)) - {
                "after_drift"
            }:
                _finish_learning(state, candidate)
                if len(tallies):
                    self.start_errors(state, errors.tally(tallies, errors.WINDOW))
        return drift

    def _after_drift(self, state: ClassState) -> None:
        # Never back to the old histogram: an unlucky one would alarm again and again.
        if "relearn" in (state.method.after_drift, self._method.after_drift):
            self.open_epoch(state, int(state.counters["epoch"]) + 1)
        else:
            state.counters["phase"] = HELD
            self._empty(state, keep_notes=True)

    def _empty(self, state: ClassState, keep_notes: bool = False) -> None:
        state.notes, state.reference = state.notes if keep_notes else NO_NOTES, b""
        state.set_errors(NO_FLOATS)
        state.lay_out()
        state.open_window()


def _sampled(state: ClassState) -> Floats:
    """N of the gathered rows, each as likely as any other."""
    rows, size = state.rows(state.buffer), state.method.reference_size
    return (
        rows if len(rows) == size else sample_of(rows, size, state.salt(f"thinning/{state.counters['seen']}"))
    )


def _finish_learning(state: ClassState, rows: Floats) -> None:
    method, counters = state.method, state.counters
    ranked = rank(rows, int(state.plan["salt"]))
    dependence = serial_dependence(ranked, method)
    notes = dataclasses.replace(take_notes(ranked, rows, method), supplied=state.notes.supplied)
    state.notes = NO_NOTES if notes == NO_NOTES else notes  # most classes have none, and share that
    margin = margin_after_doubling(method, counters["stride"], counters["margin"], dependence)
    if margin is None:
        model = fit_model(Fitting(method, state.label, int(counters["epoch"]), ranked, rows))
        _start_monitoring(state, model, rows, dependence)
    else:
        _set_stride(state, 2 * counters["stride"], margin)
        state.revision += 1
        # Every second row, ending with the newest, so that the next one keeps the spacing.
        state.set_buffer(rows[(len(rows) - 1) % 2 :: 2].tobytes())


def _set_stride(state: ClassState, stride: int, margin: int) -> None:
    counters = state.counters
    counters["stride"], counters["skip"], counters["margin"] = stride, stride - 1, margin


def _start_monitoring(state: ClassState, model: Floats, rows: Floats, dependence: float) -> None:
    counters = state.counters
    counters["phase"], counters["dependence"] = MONITORING, dependence
    state.reference = rows.tobytes() if state.method.confirms else b""
    state.lay_out(model, start_running(model, state.method, state.width))
    state.open_window()


def _dismiss(state: ClassState) -> None:
    """Back to the same reference. The parts saw nothing of the window, so they have learned nothing of it."""
    for p, part in state.parts().items():
        if p == ERRORS:
            errors.restart_from(part.running, errors.overall(part.running))
            state.window["ripe"] = 1
        else:
            PARTS[p].calm_down(part)
    state.counters["phase"], state.counters["statistic"] = MONITORING, 0
    state.window["dismissals"] += 1
    state.open_window()
