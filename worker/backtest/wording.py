"""A result in words and figures, the same for the terminal and the report."""

from dataclasses import dataclass

from cdm.drift import FeatureChange
from worker.backtest.result import ReplayResult, Result
from worker.backtest.truth import Detection, Score, score
from worker.tables.header import listed
from worker.terminal import utc_time
from worker.wire.alerts import Alert

_SCAN_B_SIMULATED = 8192


@dataclass(frozen=True)
class ScoreRow:
    """One detector under one ARL0."""

    arl0: float
    detector: str
    alarms: list[Detection]
    expected: str  # alarms by chance; empty for a baseline
    score: Score | None
    replay: ReplayResult | None  # None for a baseline


def scoreboard(result: Result) -> list[ScoreRow]:
    lines = []
    for replay in result.replays:
        own = [Detection(alert.partition, alert.offset, alert.label) for alert in replay.alerts]
        for detector, alarms in {"CDM": own, **replay.baselines}.items():
            expected = by_chance(result, replay) if detector == "CDM" else ""
            lines.append(
                ScoreRow(
                    replay.arl0,
                    detector,
                    alarms,
                    expected,
                    score(alarms, result.changes) if result.changes else None,
                    replay if detector == "CDM" else None,
                )
            )
    return lines


def by_chance(result: Result, replay: ReplayResult) -> str:
    """Alerts to expect had nothing changed. With several parts or a window, that is a bound."""
    expected = replay.expected_by_chance
    figure = f"{expected:,.0f}" if expected >= 10 else f"{expected:.2g}"
    is_bound = result.plan.has_several_parts or result.plan.settings.method.confirms
    return f"≤ {figure}" if expected and is_bound else figure


def percent(share: float) -> str:
    """Never 0% of some, nor 100% of less than all.

    >>> [percent(share) for share in (0, 0.0001, 0.034, 0.5, 0.9999, 1)]
    ['0%', '<0.1%', '3.4%', '50%', '99%', '100%']
    """
    if 0 < share < 0.0995:
        return f"{share:.1%}" if share >= 0.001 else "<0.1%"
    return f"{min(share, 0.99) if share < 1 else 1:.0%}"


def unmonitored(replay: ReplayResult) -> str:
    """What became of the other samples."""
    coverage = replay.coverage
    rest = {"learning": coverage.learning, "held": coverage.held, "skipped": coverage.skipped}
    return ", ".join(
        f"{percent(coverage.share(samples))} {name}" for name, samples in rest.items() if samples
    )


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 'es' if noun.endswith('s') else 's'}"


def widths(result: Result) -> str:
    found = sorted({each.status.width for each in result.replays[0].classes}) or [len(result.features or ())]
    return f"{found[0]:,}" if len(found) == 1 else f"{found[0]:,} to {found[-1]:,}"


def method_line(result: Result) -> str:
    method = result.plan.settings.method
    names = ["detector", "reference_size", "bins", "lam", "stride", "after_drift", "seed"]
    later = [name for name in method.stored() if name not in names]
    return ", ".join(f"{name}={getattr(method, name)}" for name in [names[0], *later, *names[1:]])


def place(result: Result, alert: Alert) -> str:
    return f"{alert.partition}:{alert.offset}" if result.is_topic else f"{alert.offset:,}"


def moment(timestamp: int | None) -> str:
    return "" if timestamp is None else utc_time(timestamp).removesuffix(" UTC")


def movement(change: FeatureChange) -> str:
    """The change in words, without the feature's name."""
    return str(change).removeprefix(change.name).lstrip(": ")


def cost(alert: Alert) -> str:
    """The class's error rate on either side of the change, if there are predictions."""
    if alert.error_before is None or alert.error_after is None:
        return ""
    return f"{percent(alert.error_before)} → {percent(alert.error_after)}"


def notes(result: Result) -> list[str]:
    """What was assumed about the input, and what limits a comparison."""
    plan, found = result.plan, list(result.notices)
    if unsettled := {c.status.label for c in result.replays[0].classes if c.status.phase == "confirming"}:
        labels = listed([repr(label[:40]) for label in sorted(unsettled)], 6)
        found.append(f"{count(len(unsettled), 'class')} still confirming a change at the end ({labels})")
    if plan.compare and max(plan.arl0s) > _SCAN_B_SIMULATED:
        found.append(f"above ARL0 {_SCAN_B_SIMULATED:,}, Scan-B's thresholds are extrapolated")
    if plan.compare and plan.settings.stride != 1:
        found.append("Scan-B and ECDD take no stride: they see every sample")
    return found
