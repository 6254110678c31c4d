"""Turns the features that `break_blocks` found broken into an alert, and into a class's status."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from cdm.drift import Drift, FeatureChange
from cdm.engine import break_blocks as blocks
from cdm.engine import changes
from cdm.engine.arena import BLOCK, NORMS
from cdm.engine.break_norms import NORM
from cdm.engine.class_state import ClassState
from cdm.engine.onset import Moment
from cdm.parts.blanks import are_categories
from cdm.status import BreakKind, BrokenFeature
from cdm.summaries import with_break_summary
from cdm.wording import distinct_numbers, percent, quoted

_KINDS: tuple[BreakKind, ...] = ("blank", "stuck", "out of range", "too small", "moved")


class _Finding(NamedTuple):
    change: FeatureChange
    words: str
    """What follows the feature's name in a sentence."""


def broken_tallies(state: ClassState) -> dict[int, Any]:
    """The tally of each feature that is broken now, by feature number."""
    if not len(vector := state.side(BLOCK)):
        return {}
    tallies = blocks.split(vector)[1]
    return {j: tallies[j] for j in np.flatnonzero(tallies["is_broken"]).tolist()}


def broken_features(state: ClassState) -> tuple[BrokenFeature, ...]:
    return tuple(
        BrokenFeature(state.name(j), _kind(tally), first_onset([tally]).timestamp)
        for j, tally in broken_tallies(state).items()
    )


def first_onset(tallies: Any) -> Moment:
    """When the first of these features broke."""
    return min(Moment(*tally["onset"].tolist()) for tally in tallies)


def break_alert(state: ClassState, index: int, texts: Mapping[float, str]) -> Drift | None:
    """The alert for the features that broke in the block which sample `index` closed, if any did."""
    broken = broken_tallies(state)
    new = {j: tally for j, tally in broken.items() if tally["age"] == 0}
    # One large change moves many features, which cross the limit in different blocks. It alerts once.
    if not new or (len(new) < len(broken) and all(tally["cause"] == blocks.MOVED for tally in new.values())):
        return None
    order = sorted(new, key=lambda j: (new[j]["cause"], _limit(new[j]) - _share(new[j])))
    norms, onset = state.side(NORMS).view(NORM), first_onset(new.values())
    findings = [_finding(state.name(j), new[j], norms[j], texts) for j in order[: changes.MOST_FEATURES]]
    alert = Drift(
        index=index,
        label=state.label,
        epoch=int(state.counters["epoch"]),
        samples=max(int(state.counters["samples"]), 1),
        statistic=_share(new[order[0]]),
        threshold=_limit(new[order[0]]),
        features=tuple(finding.change for finding in findings),
        detector="breaks",
        since_samples=state.samples_since(onset),
        since_position=onset.position,
        since_timestamp=onset.timestamp,
        kind="break",
    )
    return with_break_summary(alert, findings[0].words, len(new))


def _share(tally: Any) -> float:
    return round(float(tally["last"][tally["cause"]]), 4)


def _limit(tally: Any) -> float:
    return round(blocks.usual_level(tally, tally["cause"]) + blocks.JUMP, 4)


def _kind(tally: Any) -> BreakKind:
    is_new_text = tally["cause"] == blocks.OUTSIDE and are_categories(tally["stray"])
    return "new text" if is_new_text else _KINDS[tally["cause"]]


def _finding(name: str, tally: Any, norm: Any, texts: Mapping[float, str]) -> _Finding:
    kind, share = _kind(tally), _share(tally)
    if kind == "blank":
        words = f"is blank in {share:.0%} of samples, against {norm['blanks']:.0%} before"
        return _Finding(changes.blanks_change(name, norm["blanks"], share), words)
    value = float(tally["repeated" if kind == "stuck" else "stray"])
    if kind == "moved" or not are_categories(np.array(value)):
        example, change = distinct_numbers(value)[0], _number_change(name, tally, norm)
    else:
        risen = changes.Risen(value, 0.0 if kind == "new text" else None, share)
        change = changes.category_change(name, risen, texts, share)
        example = "one category" if change.category is None else quoted(change.category)
    if kind == "stuck":
        return _Finding(change, f"is stuck at {example}" + f" in {share:.0%} of samples" * (share < 0.95))
    if kind == "new text":
        example = "" if change.category is None else f", such as {example}"
        return _Finding(change, f"has text not seen before in {share:.0%} of samples{example}")
    if kind == "moved":
        return _Finding(change, f"has jumped, so that {percent(round(share, 2))} of its values lie elsewhere")
    if norm["lowest"] == np.inf:
        return _Finding(change, f"has numbers such as {example}, where it had only text")
    low, high = distinct_numbers(norm["low"], norm["high"])
    usual = f"its usual value of {low}" if low == high else f"its usual range of {low} to {high}"
    where = "far outside" if kind == "out of range" else "far too small for"
    return _Finding(change, f"has values such as {example}, {where} {usual}")


def _number_change(name: str, tally: Any, norm: Any) -> FeatureChange:
    """The block's mean or standard deviation against the norm's, whichever moved more."""
    before, scale = float(norm["mean"]), float(norm["deviation"])
    if not tally["numbers"]:
        return changes.blanks_change(name, norm["blanks"], tally["last"][blocks.BLANKS])
    mean = float(tally["total"] / tally["numbers"])
    deviation = math.sqrt(max(tally["squares"] / tally["numbers"] - mean * mean, 0))
    if tally["cause"] == blocks.REPEATED and tally["last"][blocks.REPEATED] >= 0.95:
        mean, deviation = float(tally["repeated"]), 0.0
    if 2 * abs(mean - before) >= abs(deviation - scale):
        return changes.location_change(name, before, mean, scale)
    return changes.spread_change(name, scale, deviation)
