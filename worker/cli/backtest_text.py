"""A backtest's result as text for a terminal: the model, the input, the alerts and the warnings."""

from collections import Counter
from collections.abc import Iterator

from rich import box
from rich.console import RenderableType
from rich.table import Table
from rich.text import Text

from cdm.labels import is_unlabelled_key
from cdm.wording import quoted
from worker.backtest import warnings, wording
from worker.backtest.result import ReplayResult, Result
from worker.backtest.scoreboard import ScoreRow, score_rows
from worker.backtest.wording import count, percent
from worker.cli.model_text import version_text
from worker.tables.header import listed
from worker.terminal import KIND_STYLES, plain

_ALERTS = 20
_CHANGES = 5
_SHARES = 6
# Titles and captions wrap at their table's width.
_CAPTION_WIDTH = 44


def summary(result: Result, with_alerts: bool) -> Iterator[RenderableType]:
    first = result.replays[0]
    yield from _model(result, first)
    at = f" at ARL0 {first.arl0:,.0f}" if len(result.replays) > 1 else ""
    yield plain(f"{wording.monitored(first)}{at}", "bold red" if warnings.is_blind(first) else "")
    classes = sum(not is_unlabelled_key(label) for label in result.labels)
    yield plain(f"{result.source}: {count(result.samples, 'sample')}, {count(classes, 'class')}")
    names = f": {listed(result.features, 40)}" if result.features else ""
    yield plain(f"Features ({wording.widths(result)}){names}")
    yield plain(f"Settings: {wording.settings_line(result)}", "dim")
    for notice in wording.notes(result):
        yield Text.assemble(("Note: ", "cyan"), plain(notice))
    for replay in result.replays if with_alerts else ():
        yield from _alerts(result, replay)
    if result.samples:
        rows = score_rows(result)
        yield from (Text(), _scoreboard(result, rows))
        if len(result.changes) > 1:
            yield from (Text(), _delays(result, rows))
    yield Text()
    for warning in warnings.warnings(result):
        yield Text.assemble(("Warning: ", "yellow"), plain(warning))


def _model(result: Result, replay: ReplayResult) -> Iterator[Text]:
    model, settings = replay.model, result.plan.settings
    if model.error_rate is None:
        yield plain(f"Model: its error rate is unknown, because {wording.why_no_errors(result)}", "bold")
    else:
        yield plain(
            f"Model: {percent(model.error_rate)} of {count(model.predicted, 'prediction')} wrong", "bold"
        )
    if settings.error_budget and model.predicted:
        spent = (
            f"spent {wording.how_often(replay, model.budgets_spent)}"
            if model.budgets_spent
            else "never spent"
        )
        beyond = f"{settings.error_budget:,g} errors beyond {100 * (settings.error_target or 0):g}%"
        yield plain(f"Error budget ({beyond}): {spent}", "bold")
    versions = model.status.versions if model.status else ()
    for version in versions if settings.error_budget or settings.version_field else ():
        text = version_text(version, is_alone=len(versions) == 1)
        yield plain(f"  At the end: {text.removeprefix('Budget: ')}")
    if commonest := model.label_counts.most_common(_SHARES):
        shares = ", ".join(f"{quoted(label)} {percent(n / model.samples)}" for label, n in commonest)
        more = len(model.label_counts) - len(commonest)
        yield plain(f"Class shares: {shares}{f' and {more:,} more' if more else ''}", "bold")


def _alerts(result: Result, replay: ReplayResult) -> Iterator[Text]:
    """The first few alerts of each kind, so that a frequent kind cannot hide a rare one."""
    if not replay.alerts:
        return
    at = f" at ARL0 {replay.arl0:,.0f}" if len(result.replays) > 1 else ""
    yield from (Text(), plain(f"Alerts{at}: {wording.by_kind(replay.alerts)}", "bold"))
    most = max(5, _ALERTS // len(result.replays) // len({alert.kind for alert in replay.alerts}))
    seen: Counter[str] = Counter()
    for alert in replay.alerts_by_time:
        seen[alert.kind] += 1
        if seen[alert.kind] <= most:
            yield Text.assemble((f"{alert.kind.upper():<8}", KIND_STYLES[alert.kind]), plain(alert.summary))
            yield plain(
                " " * 8 + ", ".join([wording.when(result, alert), *wording.facts(result, alert)]), "dim"
            )
    if more := sum(max(0, number - most) for number in seen.values()):
        yield plain(f"… and {more:,} more; --json prints them all")


def _table(title: str, left: set[str], *headings: str) -> Table:
    table = Table(title=title, title_justify="left", title_style="bold", min_width=_CAPTION_WIDTH)
    table.box, table.show_edge, table.pad_edge, table.collapse_padding = box.SIMPLE_HEAD, False, False, True
    for heading in headings:
        table.add_column(heading, justify="left" if heading in left else "right", overflow="fold")
    return table


def _scoreboard(result: Result, rows: list[ScoreRow]) -> Table:
    scored = ["Changes\nfound", "Missed", "Mean\ndelay", "False\nalarms"] if result.changes else []
    dismissed = ["Dismissed"] if result.plan.settings.method.confirms else []
    monitored = ["Monitored"] if len(result.replays) > 1 else []
    headings = ["ARL0", "Detector", "Alerts", "Expected\nby chance", *scored, *dismissed, *monitored]
    table = _table("", {"Detector"}, *headings)
    for row in rows:
        cells = [f"{row.arl0:,.0f}", row.detector, f"{len(row.detections):,}", row.by_chance]
        if score := row.score:
            delay = "" if score.mean_delay is None else f"{score.mean_delay:,.0f}"
            cells += [f"{score.found:,}", f"{score.missed:,}", delay, f"{score.false_alarms:,}"]
        if replay := row.replay:
            cells += [f"{replay.dismissals:,}"] if dismissed else []
            cells += [percent(replay.monitored_share)] if monitored else []
        table.add_row(*cells)
    return table


def _delays(result: Result, rows: list[ScoreRow]) -> Table:
    changes = result.changes[:_CHANGES]
    table = _table(f"Delay to each change, in {result.unit}s", {"Detector"}, "ARL0", "Detector")
    for change in changes:
        table.add_column(change.name.replace(" ", "\n"), justify="right", overflow="fold")
    for row in rows:
        delays = row.score.delays[:_CHANGES] if row.score else []
        table.add_row(
            f"{row.arl0:,.0f}", row.detector, *("missed" if d is None else f"{d:,}" for d in delays)
        )
    if more := len(result.changes) - len(changes):
        table.caption, table.caption_justify = f"… and {more:,} more; --report lists them all", "left"
    return table
