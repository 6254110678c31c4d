"""Prints alerts and notices in a terminal."""

import sys
from collections.abc import Iterator
from typing import TYPE_CHECKING

from rich.console import Console
from rich.text import Text

from worker.terminal import plain, printable, utc_time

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


def alert_text(alert: "Alert") -> Text:
    when = "" if alert.timestamp is None else f" at {utc_time(alert.timestamp)}"
    place = f"{alert.topic} partition {alert.partition}, offset {alert.offset}"
    test = f"{alert.detector} {alert.statistic:.3f} > {alert.threshold:.3f}"
    details = [
        ("moved", "; ".join(map(feature_text, alert.features)) or "no feature stands out"),
        *_sizes(alert),
        ("since", f"about {alert.since_samples:,} samples ago, from offset {alert.since_offset}"),
        ("test", f"{test} after {alert.samples:,} samples of epoch {alert.epoch}"),
        ("record", place),
        *(("warning", warning) for warning in alert.warnings),
    ]
    text = Text.assemble(("DRIFT", "bold red"), " in class ", plain(alert.label, "bold"), when)
    for name, detail in details:
        text.append(f"\n  {name:<8}", "dim").append(printable(detail))
    return text


def feature_text(change: "FeatureChange") -> str:
    """Describes a change in the feature's own units. Alerts from release 1 have only a relative size."""
    if change.before is not None or change.after is not None:
        return str(change)
    return f"{change.name} {_MOVES[change.direction].format(change.size)}"


def _sizes(alert: "Alert") -> Iterator[tuple[str, str]]:
    if alert.shift is not None:
        yield "shift", f"{alert.shift:.0%} of the class's samples moved"
    rates = (("before", alert.error_before), ("since", alert.error_after))
    if known := [f"{100 * rate:.3g}% {when}" for when, rate in rates if rate is not None]:
        yield "errors", ", ".join(known)


def print_alert(alert: "Alert", as_json: bool) -> None:
    from worker.wire.alerts import encode_alert

    if as_json:
        sys.stdout.buffer.write(encode_alert(alert) + b"\n")
        sys.stdout.buffer.flush()
    else:
        Console(soft_wrap=True).print(alert_text(alert), end="\n\n")


def print_notice(notice: str) -> None:
    print(f"cdm: {printable(notice)}", file=sys.stderr, flush=True)
