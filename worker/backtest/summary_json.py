"""The summary as JSON. It goes to a file of its own, because readers of `--json` expect only alerts."""

import dataclasses
from typing import Any

import msgspec

from worker.backtest import warnings, wording
from worker.backtest.result import ClassResult, ModelResult, ReplayResult, Result


def summary_json(result: Result) -> bytes:
    """A line for each ARL0."""
    return b"".join(msgspec.json.encode(_replay(result, each)) + b"\n" for each in result.replays)


def _replay(result: Result, replay: ReplayResult) -> dict[str, Any]:
    return {
        "model": _model(replay.model),
        "monitored_share": replay.monitored_share,
        "source": result.source,
        "arl0": replay.arl0,
        "samples": result.samples,
        "coverage": dataclasses.asdict(replay.coverage),
        "alerts": len(replay.alerts),
        "alerts_by_kind": {kind: sum(a.kind == kind for a in replay.alerts) for kind in result.plan.kinds},
        "expected_by_chance": replay.expected_by_chance,
        "dismissals": replay.dismissals,
        "error_rate": replay.error_rate,
        "unlabelled": result.skipped.unlabelled,
        "dead_letters": dict(result.skipped.dead_letters),
        "warnings": warnings.warnings(result),
        "notes": wording.notes(result),
        "classes": list(map(_class, replay.classes)),
    }


def _model(model: ModelResult) -> dict[str, Any]:
    return {
        "error_rate": model.error_rate,
        "predictions": model.predicted,
        "budgets_spent": model.budgets_spent,
        "versions": model.status.versions if model.status else (),
        "shares": {label: number / model.samples for label, number in model.label_counts.most_common()},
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
        "broken": [feature.name for feature in found.status.broken],
        "stopped_at": found.tally.arrivals.last if found.stopped else None,
        "warnings": list(found.warnings.values()),
    }
