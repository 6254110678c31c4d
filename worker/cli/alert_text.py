"""Prints alerts in a terminal."""

import sys
from collections.abc import Iterator
from typing import TYPE_CHECKING

from rich.console import Console
from rich.text import Text

from worker.terminal import KIND_STYLES, plain, printable, utc_time

if TYPE_CHECKING:
    from cdm.drift import FeatureChange
    from worker.wire.alerts import Alert

_MOVES = {
    "up": "up by {:.1f} σ",
    "down": "down by {:.1f} σ",
    "spread": "spread × {:.1f}",
    "more missing": "missing more often, by {:.0%} of samples",
    "less missing": "missing less often, by {:.0%} of samples",
    "categories": "has another mix of categories",
}


def alert_text(alert: "Alert", brief: bool = False) -> Text:
    """The alert's kind and its summary and then, unless `brief`, the details."""
    when = "" if alert.timestamp is None else f" at {utc_time(alert.timestamp)}"
    text = Text.assemble((alert.kind.upper(), KIND_STYLES[alert.kind]), *_subject(alert), when)
    if alert.summary:  # alerts from releases 1 and 2 have none
        text.append(f"\n  {printable(alert.summary)}")
    details = [*(() if brief else _details(alert)), *(("warning", warning) for warning in alert.warnings)]
    for name, detail in details:
        text.append(f"\n  {name:<8}", "dim").append(printable(detail))
    return text


def _subject(alert: "Alert") -> tuple[str | Text, ...]:
    if alert.kind != "budget":
        return " changed for class " if alert.kind == "shares" else " in class ", plain(alert.label, "bold")
    return (
        (" spent",)
        if alert.model_version is None
        else (" spent by model ", plain(alert.model_version, "bold"))
    )


def _details(alert: "Alert") -> Iterator[tuple[str, str]]:
    if alert.features or alert.kind == "drift":
        yield "moved", "; ".join(map(_feature_text, alert.features)) or "no feature stands out"
    if alert.shift is not None:
        yield "shift", f"{alert.shift:.0%} of the class's samples moved"
    rates = (("before", alert.error_before), ("since", alert.error_after))
    if known := [f"{100 * rate:.3g}% {when}" for when, rate in rates if rate is not None]:
        yield "errors", ", ".join(known)
    if alert.model_version is not None and alert.kind != "budget":
        yield "model", alert.model_version
    onset = "" if alert.since_timestamp is None else f"{utc_time(alert.since_timestamp)}, "
    yield "since", f"{onset}about {alert.since_samples:,} samples ago, from offset {alert.since_offset}"
    if alert.kind == "drift":
        test = f"{alert.detector} {alert.statistic:.3f} > {alert.threshold:.3f}"
        yield "test", f"{test} after {alert.samples:,} samples of epoch {alert.epoch}"
    yield "record", f"{alert.topic} partition {alert.partition}, offset {alert.offset}"


def _feature_text(change: "FeatureChange") -> str:
    """Describes a change in the feature's own units. Alerts from release 1 have only a relative size."""
    if change.before is not None or change.after is not None:
        return str(change)
    return f"{change.name} {_MOVES[change.direction].format(change.size)}"


def print_alert(alert: "Alert", as_json: bool, brief: bool = False) -> None:
    from worker.wire.alerts import encode_alert

    if as_json:
        sys.stdout.buffer.write(encode_alert(alert) + b"\n")
        sys.stdout.buffer.flush()
    else:
        Console(soft_wrap=True).print(alert_text(alert, brief), end="\n\n")
