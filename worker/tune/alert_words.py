"""Describes a replay's alerts in a few words."""

from collections import Counter
from collections.abc import Sequence

from cdm.drift import Drift
from cdm.wording import quoted
from worker.tune.allowance import Allowance
from worker.tune.replay import ReplayedAlert

_MOST_LISTED = 3


def describe_alerts(alerts: Sequence[ReplayedAlert], allowance: Allowance) -> str:
    """Lists the alerts if they are few, and otherwise counts them by kind."""
    if not alerts:
        return "no alert"
    if len(alerts) <= _MOST_LISTED:
        each = [
            f"{drift.kind} in class {quoted(drift.label)}{_cause(drift, ' for ')}, "
            f"{allowance.say_place(place)}"
            for place, drift in alerts
        ]
        return f"{counted(len(alerts), 'alert')} ({'; '.join(each)})"
    each = []
    for kind, count in Counter(drift.kind for _, drift in alerts).most_common():
        causes = Counter(_cause(drift, "most often for ") for _, drift in alerts if drift.kind == kind)
        cause = causes.most_common(1)[0][0]
        each.append(counted(count, f"{kind} alert") + (cause and f" ({cause})"))
    return " and ".join(filter(None, [", ".join(each[:-1]), each[-1]]))


def _cause(drift: Drift, prefix: str) -> str:
    if drift.kind in ("budget", "shares"):
        return ""
    return prefix + (
        "its errors" if drift.detector == "errors" or not drift.features else quoted(drift.features[0].name)
    )


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 'es' if noun.endswith('s') else 's'}"
