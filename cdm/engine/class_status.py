"""Works out a class's status, and which warnings apply to it."""

import math
from collections.abc import Iterator

from cdm import class_warnings
from cdm.class_warnings import ALERT_WARNINGS, ClassWarning
from cdm.engine import streaks
from cdm.engine.arena import CONFIRMING, HELD, LEARNING, STREAKS
from cdm.engine.break_report import broken_features
from cdm.engine.class_state import ClassState
from cdm.engine.window import STAMPS, share_passed
from cdm.parts import errors
from cdm.parts.tree import half_watched, plan_cuts
from cdm.status import PHASES, ClassStatus
from cdm.times import NO_TIME

# On weakly dependent data, stride=auto stops doubling before this.
_HOPELESS_STRIDE = 16
# A class is rare if it lacks N samples when the mean class has had this many times N.
_RARE = 10
_FEWEST_PREDICTIONS = 50
_SHORTEST_UNPREDICTED = 200
_FEWEST_GAPS = 8


def class_status(state: ClassState, mean_seen: float) -> ClassStatus:
    """The status of one class. `mean_seen` is the mean sample count of all the classes."""
    phase, epoch, seen, last_time, stride, _, _, samples, dependence, statistic, threshold, *_ = (
        state.counters.item()
    )
    tally = errors.overall(state.errors) if len(state.errors) else errors.ErrorCounts(0, 0)
    progress, warnings = 1.0, list(_unfinished(state, mean_seen)) if phase == LEARNING else []
    if phase in (LEARNING, CONFIRMING):
        rows = int(state.plan["rows"]) / state.method.reference_size
        progress = min(rows, share_passed(state.window, state.plan))
    # A class with hardly any samples has nothing more to warn of, and there may be very many of them.
    if seen > streaks.STEP or phase != LEARNING or state.notes.supplied:
        if phase != HELD:
            warnings[:0] = *_errors(state, tally, samples), *_frozen_clock(state), *_streaks(state)
        warnings += _reference_warnings(state)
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
        concerns=tuple(warnings),
        broken=broken_features(state) if state.method.breaks else (),
        mean_gap=_mean_gap(state, seen, last_time),
    )


def alert_warnings(state: ClassState) -> tuple[str, ...]:
    """The texts of the class's warnings that an alert carries."""
    return tuple(text for kind, text in _reference_warnings(state) if kind in ALERT_WARNINGS)


def _mean_gap(state: ClassState, seen: int, last_time: int) -> float | None:
    activity = state.activity
    first, first_time = int(activity["first_timed"]), int(activity["first_time"])
    is_known = first and seen - first >= _FEWEST_GAPS and last_time != NO_TIME
    return max(last_time - first_time, 0) / (seen - first) if is_known else None


def _reference_warnings(state: ClassState) -> tuple[ClassWarning, ...]:
    """The warnings that follow from the class's reference and settings, cached until those change."""
    if state.reference_warnings is None or state.reference_warnings[0] != state.revision:
        state.reference_warnings = state.revision, tuple(_check_reference(state))
    return state.reference_warnings[1]


def _check_reference(state: ClassState) -> Iterator[ClassWarning]:
    method, notes, counters = state.method, state.notes, state.counters
    dependent, clocks = ([state.name(j) for j in features] for features in (notes.dependent, notes.clocks))
    if state.past_window:  # a true clock would have been confirmed, so this was a time of day
        clocks = []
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
    if method.detector == "qt-ewma" and method.alert_on == "any":
        if count := method.unwatched_features(state.width):
            yield class_warnings.unwatched(count, state.width)
        elif features := half_watched(*plan_cuts(state.width, method.bins, state.salt("cuts")), state.width):
            yield class_warnings.half_watched([state.name(j) for j in features])


def _streaks(state: ClassState) -> Iterator[ClassWarning]:
    """Features that have gone blank, perhaps because they were renamed, or have stopped changing."""
    if not len(vector := state.side(STREAKS)):
        return
    blank, constant = streaks.unusual_streaks(
        vector, int(state.counters["seen"] - state.activity["streaks_from"])
    )
    if blank:
        yield class_warnings.gone_blank(list(map(state.name, blank)))
    if constant:
        yield class_warnings.constant(list(map(state.name, constant)))


def _frozen_clock(state: ClassState) -> Iterator[ClassWarning]:
    method = state.method
    stalled, longest = int(state.activity["stalled"]), int(state.activity["longest_stalled"])
    if method.window_ms and streaks.is_unusually_long(stalled, longest, 2 * method.reference_size):
        yield class_warnings.no_times(method, state.window["records"] >= STAMPS)


def _unfinished(state: ClassState, mean_seen: float) -> Iterator[ClassWarning]:
    """Why a class that is learning may never finish."""
    method, counters, rows = state.method, state.counters, int(state.plan["rows"])
    size = method.reference_size
    if method.stride == "auto" and counters["stride"] >= _HOPELESS_STRIDE:
        yield class_warnings.thinned_out(int(counters["stride"]))
    elif rows < size and (
        (counters["seen"] < size and mean_seen >= _RARE * size)
        or state.window["elapsed"] > 4 * (method.window_ms or math.inf)
    ):
        yield class_warnings.too_rare(rows, method)


def _errors(state: ClassState, tally: errors.ErrorCounts, samples: int) -> Iterator[ClassWarning]:
    predictions, wrong = tally
    unpredicted, longest = int(state.activity["unpredicted"]), int(state.activity["longest_unpredicted"])
    if streaks.is_unusually_long(unpredicted, longest, _SHORTEST_UNPREDICTED):
        yield class_warnings.predictions_ceased()
    elif (
        state.method.alert_on == "errors"
        and not predictions
        and samples + state.plan["rows"] >= _FEWEST_PREDICTIONS
    ):
        yield class_warnings.no_predictions()
    if predictions >= _FEWEST_PREDICTIONS and wrong > predictions / 2 + math.sqrt(predictions):
        yield class_warnings.mostly_wrong(wrong / predictions)
