"""Chooses what the report shows of a result. Long lists are cut short, but counts include everything."""

from collections import Counter, defaultdict
from dataclasses import dataclass

from worker.backtest import scoreboard, story, warnings, wording
from worker.backtest.evidence import MOST_ALERTS
from worker.backtest.report import figure
from worker.backtest.report.page import render_page
from worker.backtest.report.replay_charts import ReplayCharts
from worker.backtest.result import ClassResult, ReplayResult, Result
from worker.wire.alerts import Alert

_WIDE_CHARTS = 12
_CHARTS = 300
_FEATURES = 12
_PAGE = 50  # alerts


@dataclass(frozen=True)
class NamedFeature:
    name: str
    first: int  # the alerts that name it first
    named: int  # the alerts that name it at all
    directions: str
    classes: list[str]


@dataclass(frozen=True)
class ReplayView:
    replay: ReplayResult
    charts: ReplayCharts
    alerts: list[Alert]  # in the order in which they are numbered
    pages: list[tuple[int, list[Alert]]]  # the listed alerts in groups, each with the number of its first
    wide: list[ClassResult]
    small: list[ClassResult]
    features: list[NamedFeature]


def render(result: Result) -> str:
    """The report, as one HTML page."""
    views = [_view(result, replay) for replay in result.replays if result.samples]
    modules = {"figure": figure, "story": story, "warnings": warnings, "wording": wording}
    rows = scoreboard.score_rows(result)
    return render_page(
        "worker.backtest.report", "page.html", result=result, views=views, rows=rows, **modules
    )


def _view(result: Result, replay: ReplayResult) -> ReplayView:
    """The classes with most alerts come first, and get the wide charts."""
    ranked = sorted(
        replay.classes, key=lambda found: (-len(found.alerts), found.status.label, found.partition)
    )
    alerted = sum(bool(found.alerts) for found in ranked)
    wide = len(ranked) if len(ranked) <= _WIDE_CHARTS else min(alerted, _WIDE_CHARTS)
    alerts = replay.alerts_by_time
    pages = [(at + 1, alerts[at : at + _PAGE]) for at in range(0, min(len(alerts), MOST_ALERTS), _PAGE)]
    charts = ReplayCharts(result, replay)
    return ReplayView(replay, charts, alerts, pages, ranked[:wide], ranked[wide:_CHARTS], _features(alerts))


def _features(alerts: list[Alert]) -> list[NamedFeature]:
    """The features that the alerts name most often."""
    firsts = Counter(alert.features[0].name for alert in alerts if alert.features)
    directions: dict[str, Counter[str]] = defaultdict(Counter)
    classes: dict[str, dict[str, None]] = defaultdict(dict)
    for alert in alerts:
        for change in alert.features:
            directions[change.name][change.direction] += 1
            classes[change.name][alert.label] = None
    ranked = sorted(directions, key=lambda name: (-firsts[name], -directions[name].total()))[:_FEATURES]
    return [
        NamedFeature(
            name,
            firsts[name],
            directions[name].total(),
            ", ".join(f"{direction} {times:,}" for direction, times in directions[name].most_common()),
            list(classes[name]),
        )
        for name in ranked
    ]
