"""What the page shows of a result. Lists are cut to a length that can be read; the counts stay whole."""

from collections import Counter, defaultdict
from dataclasses import dataclass

from worker.backtest.curves import Curves
from worker.backtest.report.axis import Mark, marks
from worker.backtest.report.chart import CROWD, Chart, bars, draw, ticks
from worker.backtest.result import ClassResult, ReplayResult, Result
from worker.backtest.wording import ScoreRow, moment
from worker.wire.alerts import Alert

STRIP_WIDTH = 1000
_WIDE_CHARTS = 12
_CHARTS = 300
_FEATURES = 12
_PAGE = 25  # alerts
_WIDE_LIST, _SMALL_LIST = 1000, 3


@dataclass(frozen=True)
class Page:
    """Some of a class's alerts, folded under one line."""

    first: int  # counted from 1
    alerts: list[Alert]
    span: str
    leader: tuple[str, int] | None  # the feature that most of them name first, and how many do


@dataclass(frozen=True)
class Card:
    found: ClassResult
    chart: Chart | None
    marks: list[Mark]
    changes: str  # the known ones, as a path
    pages: list[Page]
    unlisted: int


@dataclass(frozen=True)
class NamedFeature:
    name: str
    first: int  # alerts that name it first
    named: int
    directions: str
    classes: list[str]


@dataclass(frozen=True)
class Section:
    replay: ReplayResult
    wide: list[Card]
    small: list[Card]
    left_out: int
    named_features: list[NamedFeature]


def section(result: Result, replay: ReplayResult) -> Section:
    """The classes with most alerts come first, and get the wide charts."""
    ranked = sorted(
        replay.classes, key=lambda found: (-len(found.alerts), found.status.label, found.partition)
    )
    alerted = sum(bool(found.alerts) for found in ranked)
    wide = len(ranked) if len(ranked) <= _WIDE_CHARTS else min(alerted, _WIDE_CHARTS)
    cards = [
        _card(result, found, replay.axes[found.partition], place < wide)
        for place, found in enumerate(ranked[:_CHARTS])
    ]
    return Section(replay, cards[:wide], cards[wide:], len(ranked) - len(cards), _named_features(replay))


def strip(result: Result, line: ScoreRow) -> tuple[str, str]:
    """A detector's alarms along the history, each placed by how far into its own partition it is.

    Returns the kind of path, and the path.
    """
    axes = result.replays[0].axes
    places = [STRIP_WIDTH * axes[p].share_at(offset) for p, offset, _ in line.alarms if p in axes]
    return ("crowd", bars(places, STRIP_WIDTH).path) if len(places) > CROWD else ("alarms", ticks(places))


def strip_changes(result: Result) -> str:
    axes = result.replays[0].axes
    shares = (
        [axes[p].share_at(at) for p, at in change.starts.items() if p in axes] for change in result.changes
    )
    return ticks([STRIP_WIDTH * min(each) for each in shares if each])


def strip_marks(result: Result) -> list[Mark]:
    axes = list(result.replays[0].axes.values())
    return marks(axes[0], 5) if len(axes) == 1 else [Mark(at, f"{at}%", "") for at in (0, 25, 50, 75)]


def _card(result: Result, found: ClassResult, axis: Curves, is_wide: bool) -> Card:
    starts = (change.start_for(found.partition, found.status.label) for change in result.changes)
    changes = [axis.share_at(start) * axis.length / axis.width for start in starts if start is not None]
    listed = found.alerts[: _WIDE_LIST if is_wide else _SMALL_LIST]
    return Card(
        found,
        draw(found.curve, axis) if found.curve else None,
        marks(axis, 8 if is_wide else 3),
        ticks(changes),
        [_page(result, at + 1, listed[at : at + _PAGE]) for at in range(0, len(listed), _PAGE)],
        len(found.alerts) - len(listed),
    )


def _page(result: Result, first: int, alerts: list[Alert]) -> Page:
    start, end = (moment(alert.timestamp) for alert in (alerts[0], alerts[-1]))
    places = f"{'offsets' if result.is_topic else 'rows'} {alerts[0].offset:,} to {alerts[-1].offset:,}"
    leaders = Counter(alert.features[0].name for alert in alerts if alert.features).most_common(1)
    return Page(first, alerts, f"{start} to {end}" if start and end else places, next(iter(leaders), None))


def _named_features(replay: ReplayResult) -> list[NamedFeature]:
    firsts = Counter(alert.features[0].name for alert in replay.alerts if alert.features)
    directions: dict[str, Counter[str]] = defaultdict(Counter)
    classes: dict[str, dict[str, None]] = defaultdict(dict)
    for alert in replay.alerts:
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
