"""Writes the one-sentence `summary` of drift and break alerts."""

from dataclasses import replace

from cdm.drift import Drift, FeatureChange
from cdm.labels import is_unlabelled_key
from cdm.wording import distinct_numbers, percent, quoted, spoken_time

_MOST_CHANGES = 2
_VERBS = {"up": "rose", "down": "fell"}


def with_drift_summary(alert: Drift) -> Drift:
    """The alert, with a sentence on the class, the onset, the features that moved most and the errors.

    >>> change = FeatureChange("distance", "up", 0.8, 872.0, 1403.5)
    >>> print(with_drift_summary(Drift(0, "late", 0, 90, 2.0, 1.0, (change,), since_samples=40)).summary)
    Class 'late' has changed over its last 40 samples: 'distance' rose from 872 to 1,404.
    """
    facts = [_change(change) for change in alert.features[:_MOST_CHANGES]]
    if others := len(alert.features) - len(facts):
        facts.append(f"{others} more feature{'s' * (others > 1)} changed")
    errors = _errors(alert)
    if alert.detector == "errors":
        what, facts = "has been misclassified more often", errors + facts
    else:
        what, facts = "has changed", facts + errors
    details = f": {'; '.join(facts)}" if facts else ""
    return replace(alert, summary=f"Class {quoted(alert.label)} {what} {_since(alert)}{details}.")


def with_break_summary(alert: Drift, symptom: str, broken: int) -> Drift:
    """The alert, with a sentence on the first of its `broken` features, which `symptom` describes."""
    others = f" and {broken - 1} more" if broken > 1 else ""
    name = quoted(alert.features[0].name)
    where = "the unlabelled samples" if is_unlabelled_key(alert.label) else f"class {quoted(alert.label)}"
    subject = f"Features {name}{others} have" if others else f"Feature {name} has"
    return replace(
        alert,
        summary=f"{subject} been broken in {where} {_since(alert)}: {name if others else 'it'} {symptom}.",
    )


def _since(alert: Drift) -> str:
    if alert.since_timestamp is not None:
        return f"since {spoken_time(alert.since_timestamp)}"
    return (
        f"over its last {alert.since_samples:,} samples" if alert.since_samples > 1 else "in its last sample"
    )


def _errors(alert: Drift) -> list[str]:
    """The error rate, if it raised the alarm or has changed markedly."""
    if alert.error_after is None:
        return []
    low, high = sorted([alert.error_before or 0, alert.error_after])
    if alert.detector != "errors" and (alert.error_before is None or high < 1.5 * low + 0.02):
        return []
    before = "" if alert.error_before is None else f", against {percent(alert.error_before)} before"
    return [f"{percent(alert.error_after)} of its predictions are wrong{before}"]


def _change(change: FeatureChange) -> str:
    name, values = quoted(change.name), change.from_and_to()
    if change.only_rounding and change.before is not None and change.after is not None:
        before, after = distinct_numbers(change.before, change.after)
        return f"only the rounding of {name} changed, such as {before} to {after}"
    if change.direction in _VERBS:
        return f"{name} {_VERBS[change.direction]} {values}".strip()
    if change.direction == "spread":
        return f"the spread of {name} {'grew' if change.size > 1 else 'shrank'} {values}".strip()
    if change.direction != "categories":
        return f"the share of blanks in {name} went {values}"
    if change.after is None:
        return f"the categories of {name} changed"
    category = "one category" if change.category is None else quoted(change.category)
    return f"the share of {category} in {name} went {values}"
