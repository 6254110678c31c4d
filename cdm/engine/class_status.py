"""Works out a class's status, and which warnings apply to it."""

import math
from collections.abc import Iterator

from cdm import class_warnings
from cdm.class_warnings import ClassWarning
from cdm.engine.arena import CONFIRMING, HELD, LEARNING
from cdm.engine.class_state import ClassState
from cdm.engine.footprint import is_tiny
from cdm.engine.window import STAMPS, share_passed
from cdm.parts import errors
from cdm.parts.tree import half_watched, plan_cuts
from cdm.status import PHASES, ClassStatus
from cdm.times import NO_TIME

# stride=auto ends by here on data that is only weakly dependent.
_HOPELESS_STRIDE = 16
# A class is rare if it is still learning when the mean class has had this many references' worth.
_RARE = 10
_FEWEST_PREDICTIONS = 50


def class_status(state: ClassState, mean_seen: float) -> ClassStatus:
    """`mean_seen` is that of the classes beside it."""
    phase, epoch, seen, last_time, stride, _, _, samples, dependence, statistic, threshold, *_ = (
        state.counters.item()
    )
    tally = errors.overall(state.errors) if len(state.errors) else errors.ErrorCounts(0, 0)
    progress, found = 1.0, reference_warnings(state)
    if phase in (LEARNING, CONFIRMING):
        rows = int(state.plan["rows"]) / state.method.reference_size
        progress = min(rows, share_passed(state.window, state.plan))
        found = (*_blindness(state, phase, mean_seen), *found)
    if phase != HELD:
        found = (*_errors(state, tally, samples), *found)
    return ClassStatus(
        label=state.label,
        phase=PHASES[phase],
        epoch=epoch,
        progress=progress,
        seen=seen,
        samples=samples,
        statistic=statistic if samples and threshold else None,
        threshold=threshold if samples and threshold else None,
        last_seen=None if last_time == NO_TIME else last_time,
        width=state.width,
        stride=stride,
        method=state.method,
        dependence=dependence,
        dismissals=int(state.window["dismissals"]),
        error_rate=tally.rate,
        concerns=found,
    )


def reference_warnings(state: ClassState) -> tuple[ClassWarning, ...]:
    """Those that follow from the class's reference and settings."""
    if is_tiny(state):
        return tuple(_settled(state))
    if state.reference_warnings is None or state.reference_warnings[0] != state.revision:
        state.reference_warnings = state.revision, tuple(_settled(state))
    return state.reference_warnings[1]


def _settled(state: ClassState) -> Iterator[ClassWarning]:
    method, notes, counters = state.method, state.notes, state.counters
    dependent, clocks = ([state.name(j) for j in features] for features in (notes.dependent, notes.clocks))
    # A window is the cure for dependence and repeats, but not for a clock.
    if clocks or (counters["dependence"] and method.window is None):
        yield class_warnings.dependence(
            method, int(counters["stride"]), float(counters["dependence"]) or 1, dependent, clocks
        )
    if notes.repeats and method.window is None:
        yield class_warnings.repeats(notes.repeats)
    if notes.identifiers:
        yield class_warnings.identifiers([state.name(j) for j in notes.identifiers])
    if notes.supplied:
        yield class_warnings.short_reference(notes.supplied, method)
    if method.detector == "qt-ewma" and method.alert_on == "any" and not is_tiny(state):
        features = half_watched(*plan_cuts(state.width, method.bins, state.salt("cuts")), state.width)
        if features:
            names = [state.name(j) for j in features]
            yield class_warnings.unwatched(method.unwatched_features(state.width), state.width, names)


def _blindness(state: ClassState, phase: int, mean_seen: float) -> Iterator[ClassWarning]:
    method, counters, window, rows = state.method, state.counters, state.window, int(state.plan["rows"])
    size = method.reference_size
    if method.window_ms and window["count"] >= 2 * size and not window["elapsed"]:
        yield class_warnings.no_times(method, window["records"] >= STAMPS)
    if phase != LEARNING:
        return
    if method.stride == "auto" and counters["stride"] >= _HOPELESS_STRIDE:
        yield class_warnings.thinned_out(int(counters["stride"]))
    elif rows < size and (
        (counters["seen"] < size and mean_seen >= _RARE * size)
        or window["elapsed"] > 4 * (method.window_ms or math.inf)
    ):
        yield class_warnings.too_rare(rows, method)


def _errors(state: ClassState, tally: errors.ErrorCounts, samples: int) -> Iterator[ClassWarning]:
    predictions, wrong = tally
    if (
        state.method.alert_on == "errors"
        and not predictions
        and samples + state.plan["rows"] >= _FEWEST_PREDICTIONS
    ):
        yield class_warnings.no_predictions()
    if predictions >= _FEWEST_PREDICTIONS and wrong > predictions / 2 + math.sqrt(predictions):
        yield class_warnings.mostly_wrong(wrong / predictions)
