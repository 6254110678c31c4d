"""`cdm backtest`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from worker.cli.options import (
    CONNECTION,
    METHOD,
    MODEL,
    SAMPLE_FORMAT,
    TABLE_FORMAT,
    IgnoredColumns,
    Json,
    LabelColumn,
    with_settings,
)
from worker.errors import UserError
from worker.settings import Settings

app = typer.Typer()


def _option(flag: str, metavar: str, text: str) -> object:
    return typer.Option(flag, metavar=metavar, help=text, show_default=False)


_PLACES = "a row or offset, offsets by partition (0:500,1:420), a time (2026-11-01) or an age (7d)"


@app.command()
@with_settings(*METHOD, *MODEL, *SAMPLE_FORMAT, *TABLE_FORMAT, *CONNECTION, "group_id")
def backtest(
    settings: Settings,
    file: Annotated[
        str | None, typer.Argument(metavar="FILE", help="A table, or - for standard input.")
    ] = None,
    topic: Annotated[str | None, _option("--topic", "TOPIC", "Replay this topic instead of a file.")] = None,
    start: Annotated[str | None, _option("--from", "PLACE", f"Start at {_PLACES}.")] = None,
    end: Annotated[str | None, _option("--to", "PLACE", "Stop before this place.")] = None,
    only: Annotated[list[str] | None, _option("--only", "LABEL", "Only this class. May be repeated.")] = None,
    label: LabelColumn = "label",
    ignore: IgnoredColumns = None,
    reference: Annotated[str | None, _option("--reference", "FILE", "A training set to start from.")] = None,
    skip_controls: Annotated[
        bool, typer.Option("--skip-controls", help="Leave out the topic's references and resets.")
    ] = False,
    arl0s: Annotated[
        str | None, _option("--arl0", "LIST", "One ARL0, or several to compare: 1e4,1e5,1e6.")
    ] = None,
    truth: Annotated[
        str | None,
        _option("--truth", "CHANGES", "Known changes: rows, offsets or times, or a column that marks them."),
    ] = None,
    compare: Annotated[
        bool, typer.Option("--compare", help="Also run label-blind QT-EWMA, Scan-B and ECDD.")
    ] = False,
    report: Annotated[Path | None, _option("--report", "FILE", "Write a self-contained HTML page.")] = None,
    summary_file: Annotated[Path | None, _option("--summary", "FILE", "Write the summary as JSON.")] = None,
    as_json: Json = False,
) -> None:
    """Replay a file or a topic, and see which alerts it would have raised. Nothing is written to Kafka."""
    from rich.console import Console
    from rich.text import Text

    from worker.backtest.bounds import checked_range
    from worker.backtest.destination import Destination
    from worker.backtest.plan import Plan, read_arl0s, read_labels, read_truth, reading
    from worker.backtest.report import render
    from worker.backtest.summary import summary
    from worker.backtest.summary_json import summary_json
    from worker.backtest.warnings import failure
    from worker.cli.progress import progress_bar
    from worker.wire.alerts import encode_alert

    if (file is None) == (topic is None):
        raise UserError("give one thing to replay: a FILE, or --topic TOPIC")
    page = Destination("--report", report) if report else None
    record = Destination("--summary", summary_file) if summary_file else None
    for destination in filter(None, (page, record)):
        destination.check(inputs=(file, reference))
    low, high = checked_range(start, end)
    plan = Plan(
        settings=settings if topic is None else reading(topic, settings),
        arl0s=read_arl0s(arl0s, settings),
        label=label,
        ignore=ignore or (),
        reference=reference,
        start=low,
        end=high,
        only=read_labels(only or ()),
        truth=read_truth(truth),
        compare=compare,
        skip_controls=skip_controls,
        curves=report is not None,
    )
    if file is None:
        from worker.backtest.from_topic import backtest_topic

        result = backtest_topic(plan, progress_bar)
    else:
        from worker.backtest.from_file import backtest_file

        result = backtest_file(file, plan, progress_bar)
    # The files come first: a reader that leaves early, as `head` does, must not cost them.
    if page:
        page.write(render(result).encode())
    if record:
        record.write(summary_json(result))
    if as_json:
        sys.stdout.buffer.writelines(encode_alert(a) + b"\n" for o in result.outcomes for a in o.alerts)
        sys.stdout.buffer.flush()
    console = Console(stderr=as_json, highlight=False)
    for part in summary(result, with_alerts=not as_json):
        console.print(part, soft_wrap=isinstance(part, Text))
    if cause := failure(result):
        raise UserError(f"{cause}: see the warnings above")
