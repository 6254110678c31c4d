"""The life cycle of a class: what happens on each event that the compiled loop hands to Python.

    learning ──▶ monitoring ──alarm──▶ confirming ──large enough──▶ alert, then a new epoch, or held
                     ▲                     │
                     └──────dismissed──────┘

Without a window or `min_shift` there is no confirming, and every alarm is an alert.
"""

import dataclasses

import numpy as np

from cdm.arrays import Floats, Ints
from cdm.drift import Drift
from cdm.engine import break_blocks as blocks
from cdm.engine import streaks
from cdm.engine.arena import (
    BLOCK,
    CONFIRMING,
    COUNTERS,
    ERROR_COUNTS,
    ERROR_TIMES,
    HELD,
    LEARNING,
    MONITORING,
    NORMS,
    SAMPLE_TIMES,
    STREAKS,
    WINDOW,
)
from cdm.engine.break_norms import fit_norms
from cdm.engine.break_report import break_alert, broken_tallies
from cdm.engine.category_texts import CategoryTexts
from cdm.engine.class_state import ClassState
from cdm.engine.dependence import first_stride, margin_after_doubling, serial_dependence
from cdm.engine.layout import ERRORS, PARTS, TRAIL, TREE, fit_model, parts_of, start_running
from cdm.engine.loop import BREAKS_CHANGED, BUFFER_FULL, NEEDS_ERRORS, NEEDS_STREAKS, WINDOW_ENDED
from cdm.engine.notes import NO_NOTES, take_notes
from cdm.engine.onset import renumbered
from cdm.engine.reference import Reference, sample_rows
from cdm.engine.verdict import Verdict, judge_window, unconfirmed_drift
from cdm.kernels.ordering import rank
from cdm.method import Method
from cdm.parts import errors, trail
from cdm.parts.part import NO_FLOATS, Fitting


class Lifecycle:
    def __init__(self, method: Method, texts: CategoryTexts) -> None:
        self.method, self._texts = method, texts
        self.without_thresholds: set[ClassState] = set()
        """The classes whose plans do not yet point at the right thresholds."""

    def open_epoch(self, state: ClassState, epoch: int) -> None:
        """Starts a class learning a new reference, under the present settings."""
        counters, window, method = state.counters, state.window, self.method
        kept = {"epoch": epoch, "seen": counters["seen"], "last_time": counters["last_time"]}
        for name in COUNTERS.names or ():
            counters[name] = kept.get(name, 0)
        counters["stride"] = first_stride(method)
        for name in ("alarm", "has_baseline") if method.confirms else WINDOW.names or ():
            window[name] = 0
        if state.method is not method and state.method.differences(method).keys() & {
            "breaks",
            "window",
            "text",
        }:
            forget_behaviour(state)
        state.method, state.notes = method, NO_NOTES
        _drop_reference(state)
        self.without_thresholds.add(state)

    def supply(self, state: ClassState, reference: Reference) -> None:
        """Gives a reference to a class whose epoch has just opened."""
        _set_stride(state, reference.stride, reference.margin)
        has_rows = len(reference.rows) == state.method.reference_size
        if reference.model is None or (state.method.confirms and not has_rows):
            self.top_up(state, reference.rows)
        else:
            state.notes = reference.notes
            _start_monitoring(state, reference.model, reference.rows, reference.dependence, is_supplied=True)

    def top_up(self, state: ClassState, rows: Floats) -> None:
        size = state.method.reference_size
        rows = rows[: max(size - int(state.plan["rows"]), 0)]
        if state.counters["phase"] != LEARNING or not len(rows):
            return
        supplied = state.notes.supplied + len(rows)
        state.notes = dataclasses.replace(state.notes, supplied=supplied if supplied < size else 0)
        state.revise()
        state.set_buffer(bytes(state.buffer) + rows.tobytes())
        if state.plan["rows"] == size:
            _finish_learning(state, state.rows(state.buffer), is_supplied=True)

    def start_errors(self, state: ClassState, baseline: errors.ErrorCounts) -> None:
        running = np.empty(errors.SIZE)
        errors.restart_from(running, baseline)
        state.set_side(ERROR_COUNTS, running)
        state.set_side(ERROR_TIMES, trail.empty(errors.TIME_TRAILS))
        if state.method.confirms and baseline.predictions:
            state.window["has_baseline"] = 1
        self.without_thresholds.add(state)  # the errors now take a share of the false-alarm rate

    def respond(self, state: ClassState, event: int, index: int) -> tuple[Drift | None, float]:
        """Handles the loop's event at sample `index` of its batch.

        Returns the alert, if there is one, and the largest shift of the window that ended, or else 0.
        """
        if event == NEEDS_ERRORS:
            self.start_errors(state, errors.ErrorCounts(0, 0))
        elif event == NEEDS_STREAKS:
            state.set_side(STREAKS, streaks.new_streaks(state.width))
            state.activity["streaks_from"] = state.counters["seen"]
        elif event == BUFFER_FULL:
            chosen = _sample(state)
            state.marks = renumbered(state.marks[::2], chosen)
            state.set_buffer(state.rows(state.buffer)[chosen].tobytes())
            state.window["level"] += 1
        elif event == BREAKS_CHANGED:
            return self._on_breaks(state, index), 0.0
        elif event == WINDOW_ENDED and state.counters["phase"] == LEARNING:
            _finish_learning(state, state.rows(state.buffer)[_sample(state)])
            state.window["has_baseline"] = state.method.confirms and len(state.errors) > 0
        elif event == WINDOW_ENDED:
            verdict = self._conclude(state, index)
            return verdict.drift, verdict.shift
        else:
            return self._on_alarm(state, event, index), 0.0
        return None, 0.0

    def _on_alarm(self, state: ClassState, part: int, index: int) -> Drift | None:
        if state.method.confirms:
            state.counters["phase"], state.window["alarm"] = CONFIRMING, part
            state.open_window()
        elif drift := unconfirmed_drift(state, part, index, self._texts):
            self._after_drift(state)
            return drift
        else:
            errors.quieten(state.errors)
        return None

    def _on_breaks(self, state: ClassState, index: int) -> Drift | None:
        """Starts the window again when a feature breaks or recovers.

        So the rows of a repaired break confirm nothing, and a break that stays fills a whole window.
        """
        alert = break_alert(state, index, dict(self._texts.of_class(state, b"")))
        if state.counters["phase"] == MONITORING:
            if alert is None:
                return None
            state.counters["phase"], state.window["alarm"] = CONFIRMING, TREE
        if len(state.errors):
            errors.drop_window(state.errors)
        state.past_window = None
        state.revise()
        if state.counters["phase"] == CONFIRMING and not broken_tallies(state):
            _dismiss(state)
        state.open_window()
        return alert

    def _conclude(self, state: ClassState, index: int) -> Verdict:
        """Ends a confirming window with a drift or a dismissal."""
        rows, chosen, method = state.rows(state.buffer), _sample(state), state.method
        verdict = judge_window(state, rows, chosen, index, self._texts)
        if verdict.drift is None:
            _renew_norms(state, rows[chosen])
            state.past_window = verdict.past_window
            if verdict.past_window:
                state.revise()
            _dismiss(state)
            return verdict
        window, error_counts = state.window.copy(), state.errors.copy()
        self._after_drift(state)
        # Rows that were gathered under other settings may not suit the present ones.
        if state.counters["phase"] == LEARNING and method.differences(self.method).keys() <= {"after_drift"}:
            _learn_from_onset(state, rows, chosen, window, verdict)
            if len(error_counts) and 2 * verdict.first_row <= len(rows):
                pair = errors.LATER_HALF if verdict.first_row else errors.WINDOW
                self.start_errors(state, errors.tally(error_counts, pair))
        return verdict

    def _after_drift(self, state: ClassState) -> None:
        # A class never resumes on its old reference: an unlucky one would alarm again and again.
        if "relearn" in (state.method.after_drift, self.method.after_drift):
            self.open_epoch(state, int(state.counters["epoch"]) + 1)
        else:
            state.counters["phase"] = HELD
            forget_behaviour(state)
            _drop_reference(state)


def forget_behaviour(state: ClassState) -> None:
    """Drops what outlasts epochs: the streaks, the norms for breaks, and the memory of predictions."""
    for which in (STREAKS, BLOCK, NORMS):
        state.set_side(which, NO_FLOATS)
    activity = state.activity
    activity["predictions"] = activity["unpredicted"] = activity["stalled"] = 0


def _drop_reference(state: ClassState) -> None:
    state.reference, state.past_window = b"", None
    for which in (ERROR_COUNTS, ERROR_TIMES, SAMPLE_TIMES):
        if state.plan["side_stop"][which]:
            state.set_side(which, NO_FLOATS)
    state.lay_out()
    state.open_window()


def _sample(state: ClassState) -> Ints:
    """The indices of N of the gathered rows, each as likely as any other."""
    salt = state.salt(f"thinning/{state.counters['seen']}")
    return sample_rows(int(state.plan["rows"]), state.method.reference_size, salt)


def _learn_from_onset(
    state: ClassState, rows: Floats, chosen: Ints, window: np.void, verdict: Verdict
) -> None:
    """Starts the next reference from the rows after the onset. It is complete a whole window after that."""
    now, mark = state.window, verdict.first_mark
    if mark is None:
        now["count"] = window["count"]
        _finish_learning(state, rows[chosen])
    else:
        now["count"] = max(state.counters["seen"] - mark["seen"], 0)
        now["elapsed"], now["level"] = max(window["elapsed"] - mark["elapsed"], 0), window["level"]
        state.set_buffer(rows[verdict.first_row :].tobytes())


def _finish_learning(state: ClassState, rows: Floats, is_supplied: bool = False) -> None:
    """Fits a model to N rows and starts monitoring, unless stride="auto" has to thin them further."""
    method, counters = state.method, state.counters
    ranked = rank(rows, int(state.plan["salt"]))
    dependence = serial_dependence(ranked, method)
    notes = dataclasses.replace(take_notes(ranked, ranked, rows, method), supplied=state.notes.supplied)
    state.notes = NO_NOTES if notes == NO_NOTES else notes  # most classes have none, and share one object
    margin = margin_after_doubling(method, counters["stride"], counters["margin"], dependence)
    if margin is None:
        model = fit_model(Fitting(method, state.label, int(counters["epoch"]), ranked, rows))
        _start_monitoring(state, model, rows, dependence, is_supplied)
    else:
        _set_stride(state, 2 * counters["stride"], margin)
        state.revise()
        # Every second row, ending with the newest, so that the next one keeps the spacing.
        state.set_buffer(rows[(len(rows) - 1) % 2 :: 2].tobytes())


def _set_stride(state: ClassState, stride: int, margin: int) -> None:
    counters = state.counters
    counters["stride"], counters["skip"], counters["margin"] = stride, stride - 1, margin


def _start_monitoring(
    state: ClassState, model: Floats, rows: Floats, dependence: float, is_supplied: bool
) -> None:
    counters, method = state.counters, state.method
    counters["phase"], counters["dependence"] = MONITORING, dependence
    state.reference = rows.tobytes() if method.confirms else b""
    state.lay_out(model, start_running(model, method, state.width))
    if TRAIL in parts_of(method):
        state.set_side(SAMPLE_TIMES, trail.empty())
    if method.breaks and not len(state.side(BLOCK)):
        state.set_side(BLOCK, blocks.new_block(state.width))
        state.set_side(NORMS, fit_norms(rows).view(np.float64))
    if method.breaks and is_supplied:
        blocks.accept_broken(state.side(BLOCK), state.side(NORMS), rows)
    else:
        _renew_norms(state, rows)
    state.open_window()


def _renew_norms(state: ClassState, rows: Floats) -> None:
    if state.method.breaks:
        samples, seen = max(int(state.window["count"]), len(rows)), int(state.counters["seen"])
        blocks.renew_norms(state.side(BLOCK), state.side(NORMS), rows, samples, seen)


def _dismiss(state: ClassState) -> None:
    """Resumes monitoring on the same reference. The parts did not see the window, and learn nothing of it."""
    for p, part in state.parts().items():
        if p == ERRORS:
            errors.restart_from(part.running, errors.overall(part.running))
            state.window["has_baseline"] = 1
        else:
            PARTS[p].calm_down(part)
    state.counters["phase"], state.counters["statistic"] = MONITORING, 0
    state.window["dismissals"] += 1
    state.open_window()
