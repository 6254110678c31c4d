"""Phrases about a result that the terminal summary and the report share."""

from collections import Counter
from collections.abc import Iterable, Iterator

from cdm.drift import KINDS
from cdm.durations import spoken
from cdm.wording import quoted_names, spoken_time
from worker.backtest.result import MODEL_KINDS, ReplayResult, Result
from worker.wire.alerts import Alert

_SCAN_B_SIMULATED = 8192


def percent(share: float) -> str:
    """A share as a short percentage, which is 0% only for none and 100% only for all.

    >>> [percent(share) for share in (0, 0.0001, 0.034, 0.5, 0.9999, 1)]
    ['0%', '<0.1%', '3.4%', '50%', '99%', '100%']
    """
    if 0 < share < 0.0995:
        return f"{share:.1%}" if share >= 0.001 else "<0.1%"
    return f"{min(share, 0.99) if share < 1 else 1:.0%}"


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 'es' if noun.endswith('s') else 's'}"


def times(number: int) -> str:
    return {1: "once", 2: "twice"}.get(number, f"{number:,} times")


def how_often(replay: ReplayResult, number: int) -> str:
    """How many times something happened and, if more than once, the mean time or samples between."""
    if number < 2:
        return times(number)
    first, last = replay.span or (0, 0)
    is_timed = last - first >= 60_000 * number
    gap = (
        spoken((last - first) / 1000 / number, digits=2)
        if is_timed
        else f"{replay.model.samples / number:,.0f} samples"
    )
    return f"{times(number)}, about once in {gap}"


def by_kind(alerts: Iterable[Alert]) -> str:
    counts = Counter(alert.kind for alert in alerts)
    return ", ".join(f"{counts[kind]:,} {kind}" for kind in KINDS if counts[kind])


def monitored(replay: ReplayResult) -> str:
    """The share of the samples that were monitored, and why the others were not."""
    coverage = replay.coverage
    rest = {"learning": coverage.learning, "held": coverage.held, "skipped": coverage.skipped}
    why = ", ".join(f"{percent(coverage.share(samples))} {name}" for name, samples in rest.items() if samples)
    return f"{percent(replay.monitored_share)} of the samples were monitored{why and f' ({why})'}"


def why_no_errors(result: Result) -> str:
    if result.plan.settings.prediction_field is None:
        return "no --prediction-field names its predictions"
    return "no sample has both a label and a prediction"


def widths(result: Result) -> str:
    """How many features the classes have."""
    found = sorted({each.status.width for each in result.replays[0].classes}) or [len(result.features or ())]
    return f"{found[0]:,}" if len(found) == 1 else f"{found[0]:,} to {found[-1]:,}"


def settings_line(result: Result) -> str:
    """The settings that decide the alerts, other than the ARL0. Additions that are off are left out."""
    settings = result.plan.settings
    values = {"detector": settings.detector} | settings.method.stored()
    names = [
        "error_target",
        "error_budget",
        "share_change",
        *(["unlabelled"] * (settings.unlabelled != "skip")),
    ]
    values |= {name: value for name in names if (value := getattr(settings, name)) is not None}
    return ", ".join(
        f"{name}={value:g}" if isinstance(value, float) else f"{name}={value}"
        for name, value in values.items()
    )


def place(result: Result, partition: int, offset: int) -> str:
    return f"offset {partition}:{offset}" if result.is_topic else f"row {offset:,}"


def when(result: Result, alert: Alert) -> str:
    """The alert's event time, or its place if it has no time."""
    if alert.timestamp is None:
        return place(result, alert.partition, alert.offset)
    return spoken_time(alert.timestamp)


def facts(result: Result, alert: Alert) -> Iterator[str]:
    """What an alert's summary and `when` leave out: its place, its onset, and its size."""
    if alert.timestamp is not None:
        yield place(result, alert.partition, alert.offset)
    if not (result.is_topic and alert.kind in MODEL_KINDS):  # the onset may be in another partition
        yield f"began near {place(result, alert.partition, alert.since_offset)}"
    if alert.shift is not None and alert.kind == "drift":
        yield f"shift {percent(alert.shift)}"
    if alert.error_before is not None and alert.error_after is not None:
        yield f"errors {percent(alert.error_before)} → {percent(alert.error_after)}"


def notes(result: Result) -> list[str]:
    """What was assumed about the input, and what limits a comparison."""
    plan, found, replay = result.plan, list(result.notices), result.replays[0]
    if result.skipped.unlabelled and replay.model.samples and plan.settings.unlabelled == "skip":
        skipped = count(result.skipped.unlabelled, "sample")
        found.append(f"{skipped} skipped for having no label; --unlabelled watch monitors their features")
    if unsettled := sorted({c.status.label for c in replay.classes if c.status.phase == "confirming"}):
        found.append(f"the last window was not over at the end, in {quoted_names(unsettled)}")
    if plan.only and plan.settings.model.is_enabled:
        found.append(
            "the model is watched over all classes; --only shows just the alerts that name its classes"
        )
    if plan.compare and max(plan.arl0s) > _SCAN_B_SIMULATED:
        found.append(f"above ARL0 {_SCAN_B_SIMULATED:,}, Scan-B's thresholds are extrapolated")
    if plan.compare and plan.settings.stride != 1:
        found.append("Scan-B and ECDD take no stride: they see every sample")
    return found
