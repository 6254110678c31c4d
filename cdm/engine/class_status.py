"""Works out a class's status, and which warnings apply to it."""

import math
from collections.abc import Iterator

from cdm import class_warnings as concerns
from cdm.class_warnings import Concern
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


def class_status(member: ClassState, mean_seen: float) -> ClassStatus:
    """`mean_seen` is that of the classes beside it."""
    phase, epoch, seen, last_time, stride, _, _, samples, dependence, statistic, threshold, *_ = (
        member.state.item()
    )
    tally = errors.overall(member.errors) if len(member.errors) else errors.ErrorCounts(0, 0)
    progress, found = 1.0, settled_concerns(member)
    if phase in (LEARNING, CONFIRMING):
        rows = int(member.plan["rows"]) / member.method.reference_size
        progress = min(rows, share_passed(member.window, member.plan))
        found = (*_blindness(member, phase, mean_seen), *found)
    if phase != HELD:
        found = (*_errors(member, tally, samples), *found)
    return ClassStatus(
        label=member.label,
        phase=PHASES[phase],
        epoch=epoch,
        progress=progress,
        seen=seen,
        samples=samples,
        statistic=statistic if samples and threshold else None,
        threshold=threshold if samples and threshold else None,
        last_seen=None if last_time == NO_TIME else last_time,
        width=member.width,
        stride=stride,
        method=member.method,
        dependence=dependence,
        dismissals=int(member.window["dismissals"]),
        error_rate=tally.rate,
        concerns=found,
    )


def settled_concerns(member: ClassState) -> tuple[Concern, ...]:
    """Those that follow from the class's reference and settings."""
    if is_tiny(member):
        return tuple(_settled(member))
    if member.settled_concerns is None or member.settled_concerns[0] != member.revision:
        member.settled_concerns = member.revision, tuple(_settled(member))
    return member.settled_concerns[1]


def _settled(member: ClassState) -> Iterator[Concern]:
    method, notes, state = member.method, member.notes, member.state
    dependent, clocks = ([member.name(j) for j in features] for features in (notes.dependent, notes.clocks))
    # A window is the cure for dependence and repeats, but not for a clock.
    if clocks or (state["dependence"] and method.window is None):
        yield concerns.dependence(
            method, int(state["stride"]), float(state["dependence"]) or 1, dependent, clocks
        )
    if notes.repeats and method.window is None:
        yield concerns.repeats(notes.repeats)
    if notes.identifiers:
        yield concerns.identifiers([member.name(j) for j in notes.identifiers])
    if notes.supplied:
        yield concerns.short_reference(notes.supplied, method)
    if method.detector == "qt-ewma" and method.alert_on == "any" and not is_tiny(member):
        features = half_watched(*plan_cuts(member.width, method.bins, member.salt("cuts")), member.width)
        if features:
            names = [member.name(j) for j in features]
            yield concerns.unwatched(method.unwatched_features(member.width), member.width, names)


def _blindness(member: ClassState, phase: int, mean_seen: float) -> Iterator[Concern]:
    method, state, window, rows = member.method, member.state, member.window, int(member.plan["rows"])
    size = method.reference_size
    if method.window_ms and window["count"] >= 2 * size and not window["elapsed"]:
        yield concerns.no_times(method, window["records"] >= STAMPS)
    if phase != LEARNING:
        return
    if method.stride == "auto" and state["stride"] >= _HOPELESS_STRIDE:
        yield concerns.thinned_out(int(state["stride"]))
    elif rows < size and (
        (state["seen"] < size and mean_seen >= _RARE * size)
        or window["elapsed"] > 4 * (method.window_ms or math.inf)
    ):
        yield concerns.too_rare(rows, method)


def _errors(member: ClassState, tally: errors.ErrorCounts, samples: int) -> Iterator[Concern]:
    predictions, wrong = tally
    if (
        member.method.alert_on == "errors"
        and not predictions
        and samples + member.plan["rows"] >= _FEWEST_PREDICTIONS
    ):
        yield concerns.no_predictions()
    if predictions >= _FEWEST_PREDICTIONS and wrong > predictions / 2 + math.sqrt(predictions):
        yield concerns.mostly_wrong(wrong / predictions)
