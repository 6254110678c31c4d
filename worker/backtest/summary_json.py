"""The summary, for programs. It is apart from the alerts, whose readers expect nothing else among them."""

import dataclasses
from typing import Any

import msgspec

from worker.backtest import findings
from worker.backtest import warnings as doubts
from worker.backtest.result import ClassResult, ReplayResult, Result


def summary_json(result: Result) -> bytes:
    """A line for each ARL0."""
    return b"".join(msgspec.json.encode(_outcome(result, each)) + b"\n" for each in result.outcomes)


def _outcome(result: Result, outcome: ReplayResult) -> dict[str, Any]:
    return {
        "monitored_share": outcome.monitored_share,
        "source": result.source,
        "arl0": outcome.arl0,
        "samples": result.samples,
        "coverage": dataclasses.asdict(outcome.coverage),
        "alerts": len(outcome.alerts),
        "expected_by_chance": outcome.expected_by_chance,
        "dismissals": outcome.dismissals,
        "error_rate": outcome.error_rate,
        "unlabelled": result.skipped.unlabelled,
        "dead_letters": dict(result.skipped.dead_letters),
        "warnings": doubts.warnings(result),
        "notes": findings.notes(result),
        "classes": list(map(_class, outcome.classes)),
    }


def _class(found: ClassResult) -> dict[str, Any]:
    return {
        "label": found.status.label,
        "partition": found.partition,
        "monitored_share": found.monitored_share,
        "samples": found.status.seen,
        "phase": found.status.phase,
        "alerts": len(found.alerts),
        "dismissals": found.status.dismissals,
        "error_rate": found.error_rate,
        "stopped_at": found.tally.offsets.last if found.stopped else None,
        "warnings": list(found.concerns.values()),
    }
