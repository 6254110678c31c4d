"""The result, for a terminal."""

from collections.abc import Iterator

from rich import box
from rich.console import RenderableType
from rich.table import Table
from rich.text import Text

from worker.backtest import warnings, wording
from worker.backtest.result import ReplayResult, Result
from worker.backtest.wording import ScoreRow, count, percent
from worker.tables.header import listed
from worker.terminal import plain

_ALERTS = 20
_MOVED = 2
_CHANGES = 5
# Titles and captions wrap at their table's width.
_CAPTION_WIDTH = 44


def summary(result: Result, with_alerts: bool) -> Iterator[RenderableType]:
    first = result.replays[0]
    at = f" at ARL0 {first.arl0:,.0f}" if len(result.replays) > 1 else ""
    rest = f" ({rest})" if (rest := wording.unmonitored(first)) else ""
    style = "bold red" if warnings.is_blind(first) else "bold"
    yield plain(f"{percent(first.monitored_share)} of the samples were monitored{at}{rest}", style)
    sizes = f"{count(result.samples, 'sample')}, {count(len(result.labels), 'class')}"
    yield plain(f"{result.source}: {sizes}", "bold")
    names = f": {listed(result.features, 40)}" if result.features else ""
    yield plain(f"Features ({wording.widths(result)}){names}")
    if first.error_rate is not None:
        yield plain(f"Predictions: {percent(first.error_rate)} wrong")
    yield plain(f"Settings: {wording.method_line(result)}", "dim")
    for notice in wording.notes(result):
        yield Text.assemble(("Note: ", "cyan"), plain(notice))
    lines = wording.scoreboard(result)
    tables = [_alerts(result, replay) for replay in result.replays if replay.alerts and with_alerts]
    tables += [_scoreboard(result, lines), *([_delays(result, lines)] if len(result.changes) > 1 else [])]
    for table in tables if result.samples else ():
        yield from (Text(), table)
    yield Text()
    for warning in warnings.warnings(result):
        yield Text.assemble(("Warning: ", "yellow"), plain(warning))


def _table(title: str, left: set[str], *headings: str) -> Table:
    table = Table(title=title, title_justify="left", title_style="bold", min_width=_CAPTION_WIDTH)
    table.box, table.show_edge, table.pad_edge, table.collapse_padding = box.SIMPLE_HEAD, False, False, True
    for heading in headings:
        table.add_column(heading, justify="left" if heading in left else "right", overflow="fold")
    return table


def _alerts(result: Result, replay: ReplayResult) -> Table:
    shown = replay.alerts[: max(5, _ALERTS // len(result.replays))]
    timed = ["Time (UTC)"] if any(alert.timestamp is not None for alert in shown) else []
    shifted = ["Shift"] if result.plan.settings.method.confirms else []
    costed = ["Error"] if any(map(wording.cost, shown)) else []
    headings = ["Offset" if result.is_topic else "Row", *timed, "Class", *shifted, *costed, "What moved"]
    table = _table(f"Alerts at ARL0 {replay.arl0:,.0f}", {*timed, "Class", "What moved"}, *headings)
    for alert in shown:
        table.add_row(
            wording.place(result, alert),
            *([wording.moment(alert.timestamp)] if timed else []),
            plain(alert.label, "bold"),
            *([f"{alert.shift or 0:.2f}"] if shifted else []),
            *([wording.cost(alert)] if costed else []),
            Text("\n").join(plain(str(change)) for change in alert.features[:_MOVED] or ["no feature"]),
        )
    if more := len(replay.alerts) - len(shown):
        table.caption, table.caption_justify = f"… and {more:,} more; --json prints them all", "left"
    return table


def _scoreboard(result: Result, lines: list[ScoreRow]) -> Table:
    scored = ["Changes\nfound", "Missed", "Mean\ndelay", "False\nalarms"] if result.changes else []
    dismissed = ["Dismissed"] if result.plan.settings.method.confirms else []
    monitored = ["Monitored"] if len(result.replays) > 1 else []
    headings = ["ARL0", "Detector", "Alerts", "Expected\nby chance", *scored, *dismissed, *monitored]
    table = _table("", {"Detector"}, *headings)
    for line in lines:
        cells = [f"{line.arl0:,.0f}", line.detector, f"{len(line.alarms):,}", line.expected]
        if score := line.score:
            delay = "" if score.mean_delay is None else f"{score.mean_delay:,.0f}"
            cells += [f"{score.found:,}", f"{score.missed:,}", delay, f"{score.false_alarms:,}"]
        if replay := line.replay:
            cells += [f"{replay.dismissals:,}"] if dismissed else []
            cells += [percent(replay.monitored_share)] if monitored else []
        table.add_row(*cells)
    return table


def _delays(result: Result, lines: list[ScoreRow]) -> Table:
    changes = result.changes[:_CHANGES]
    table = _table(f"Delay to each change, in {result.unit}s", {"Detector"}, "ARL0", "Detector")
    for change in changes:
        table.add_column(change.name.replace(" ", "\n"), justify="right", overflow="fold")
    for line in lines:
        delays = line.score.delays[:_CHANGES] if line.score else []
        table.add_row(
            f"{line.arl0:,.0f}", line.detector, *("missed" if d is None else f"{d:,}" for d in delays)
        )
    if more := len(result.changes) - len(changes):
        table.caption, table.caption_justify = f"… and {more:,} more; --report lists them all", "left"
    return table
