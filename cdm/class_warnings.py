"""The texts of a class's warnings: what is wrong, in which features, and the remedy."""

from collections.abc import Sequence
from typing import NamedTuple

from cdm.durations import spoken
from cdm.method import Method
from cdm.wording import quoted_names, spoken_time

# A warning's text starts with its kind's heading. Only the count of unwatched features ends with it instead.
HEADINGS = {
    "dependence": "serial dependence",
    "repeats": "repeated rows",
    "identifiers": "text that never repeats",
    "short_reference": "short reference",
    "unfinished": "cannot finish learning",
    "no_times": "no times to measure the window by",
    "no_predictions": "no predictions",
    "mostly_wrong": "mostly wrong",
    "gone_blank": "features have gone blank",
    "constant": "features have stopped changing",
    "stopped": "the class has stopped",
    "unwatched": "a large change can be missed",
}
ALERT_WARNINGS = ("dependence", "repeats")
"""The kinds that void the false-alarm rate. Alerts carry these."""

_USE_RANKS = "detector=ranks, which also finds small changes"
_MORE_ALARMS = "false alarms may come far more often than arl0 says"


class ClassWarning(NamedTuple):
    kind: str
    text: str


def warning_kind(text: str) -> str:
    """The kind of a warning, such as one that an alert carries."""
    kinds = (kind for kind, heading in HEADINGS.items() if text.startswith(heading) or text.endswith(heading))
    return next(kinds, "other")


def _warning(kind: str, detail: str, rest: str) -> ClassWarning:
    return ClassWarning(kind, f"{HEADINGS[kind]}{detail and f' ({detail})'}: {rest}")


def dependence(
    method: Method, stride: int, amount: float, names: Sequence[str], clocks: Sequence[str]
) -> ClassWarning:
    where = f" in {quoted_names(clocks or names)}" if clocks or names else ""
    thinned = f", even at stride {stride}" if method.stride == "auto" and method.window is None else ""
    if clocks:
        rest = (
            "such a feature moves one way with the rows, as a counter or a clock does, so it will drift for "
            "ever; leave it out, with --ignore or CDM_IGNORE"
        )
    else:
        rest = f"{_MORE_ALARMS}; run `cdm tune` on your history to choose a window"
        rest += "" if thinned else " (stride=auto helps only where the dependence is short-lived)"
    return _warning("dependence", f"lag-1 rank correlation {amount:.2f}{where}{thinned}", rest)


def repeats(share: float) -> ClassWarning:
    cure = "drop the duplicates before they are sent, or set stride=2"
    return _warning("repeats", f"{share:.0%} of rows equal the one before", f"{_MORE_ALARMS}; {cure}")


def identifiers(names: Sequence[str]) -> ClassWarning:
    return _warning(
        "identifiers",
        quoted_names(names),
        "nearly every value differs, so no change in it will be found; leave an id out with --ignore or "
        "CDM_IGNORE, and send a number as a number",
    )


def short_reference(supplied: int, method: Method) -> ClassWarning:
    return _warning(
        "short_reference",
        f"{supplied} rows of {method.reference_size}",
        "the rest are taken from the stream, so a change that is already there passes for normal; supply "
        "more rows, or lower reference_size (32 is enough for detector=ranks)",
    )


def thinned_out(stride: int) -> ClassWarning:
    return _warning(
        "unfinished",
        f"stride=auto has reached {stride}",
        "nothing is monitored meanwhile; set stride=1, and run `cdm tune` on your history to choose a window",
    )


def too_rare(rows: int, method: Method) -> ClassWarning:
    return _warning(
        "unfinished",
        f"{rows} of {method.reference_size} rows so far",
        "the class is rare, and is not monitored meanwhile; supply a reference, or lower reference_size "
        "(32 is enough for detector=ranks)",
    )


def no_times(method: Method, has_any: bool) -> ClassWarning:
    return _warning(
        "no_times",
        "the samples' times do not advance" if has_any else "",
        f"window={method.window} cannot end, so the class stays silent; give the samples times "
        "(CDM_TIME_FIELD), or make the window a count of samples",
    )


def no_predictions() -> ClassWarning:
    return _warning(
        "no_predictions",
        "",
        "alert_on=errors has nothing to watch, so the class stays silent; give the samples predictions "
        "(CDM_PREDICTION_FIELD), or set alert_on=any",
    )


def predictions_ceased() -> ClassWarning:
    return _warning(
        "no_predictions",
        "the samples used to have them",
        "errors are no longer watched; check whether the field that CDM_PREDICTION_FIELD names was renamed, "
        "or reset the class if that is intended",
    )


def gone_blank(names: Sequence[str]) -> ClassWarning:
    return _warning(
        "gone_blank",
        quoted_names(names),
        "no change in them can be found; repair their source, or, if they were renamed or dropped, reset the "
        "class so that it learns its features again",
    )


def constant(names: Sequence[str]) -> ClassWarning:
    return _warning(
        "constant",
        quoted_names(names),
        "each has kept one value for ten times as long as ever before; check its source, or reset the class "
        "to accept this",
    )


def stopped(last_seen: int, silence: int) -> ClassWarning:
    return _warning(
        "stopped",
        f"no sample since {spoken_time(last_seen)}, while others went on for {spoken(silence / 1000)}",
        "a class without samples raises no alert; check its producer, or drop it with `cdm forget`",
    )


def mostly_wrong(rate: float) -> ClassWarning:
    return _warning(
        "mostly_wrong",
        f"{rate:.0%} of the class's predictions",
        "only a rise in errors alerts, and these may have been high from the start; retrain, or check that "
        "predictions and labels are spelled alike",
    )


def unwatched(count: int, width: int) -> ClassWarning:
    start = f"{count} of {width} features are unwatched; detector=combined watches them all"
    return ClassWarning("unwatched", f"{start}, and so does {_USE_RANKS}. Until then {HEADINGS['unwatched']}")


def half_watched(names: Sequence[str]) -> ClassWarning:
    cause = "each of its cuts looks to one side, so a jump to the other goes unseen"
    return _warning("unwatched", f"by qt-ewma, in {quoted_names(names)}", f"{cause}; set {_USE_RANKS}")
