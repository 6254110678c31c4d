"""`cdm backtest`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from worker.cli.history_options import End, Files, Start, Topic, given_flags, option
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

_FOR_TOPICS = ("skip_controls", "group_id", "schema_registry_url", *CONNECTION)


@app.command()
@with_settings(*METHOD, *MODEL, *SAMPLE_FORMAT, *TABLE_FORMAT, *CONNECTION, "group_id")
def backtest(
    settings: Settings,
    context: typer.Context,
    files: Files = None,
    topic: Topic = None,
    start: Start = None,
    end: End = None,
    only: Annotated[list[str] | None, option("--only", "LABEL", "Only this class. May be repeated.")] = None,
    label: LabelColumn = "label",
    ignore: IgnoredColumns = None,
    reference: Annotated[
        list[str] | None, option("--reference", "FILE", "A training set to start from. May be repeated.")
    ] = None,
    skip_controls: Annotated[
        bool, typer.Option("--skip-controls", help="Leave out the topic's references and resets.")
    ] = False,
    arl0s: Annotated[
        str | None, option("--arl0", "LIST", "One ARL0, or several to compare: 1e4,1e5,1e6.")
    ] = None,
    truth: Annotated[
        str | None,
        option("--truth", "CHANGES", "Known changes: rows, offsets or times, or a column that marks them."),
    ] = None,
    compare: Annotated[
        bool, typer.Option("--compare", help="Also run label-blind QT-EWMA, Scan-B and ECDD.")
    ] = False,
    report: Annotated[Path | None, option("--report", "FILE", "Write a self-contained HTML page.")] = None,
    summary_file: Annotated[Path | None, option("--summary", "FILE", "Write the summary as JSON.")] = None,
    as_json: Json = False,
) -> None:
    """Replay files or a topic, and see which alerts it would have raised. Nothing is written to Kafka."""
    from rich.console import Console
    from rich.text import Text

    from worker.backtest.destination import Destination
    from worker.backtest.plan import history_plan, read_arl0s, read_labels, read_truth
    from worker.backtest.report.view import render
    from worker.backtest.summary_json import summary_json
    from worker.backtest.warnings import failure
    from worker.cli.backtest_text import summary
    from worker.cli.progress import progress_bar
    from worker.terminal import print_notice
    from worker.wire.alerts import encode_alert

    for flag in given_flags(context, _FOR_TOPICS) if files else ():
        print_notice(f"{flag} applies only to --topic, and changes nothing for a file")
    page = Destination("--report", report) if report else None
    record = Destination("--summary", summary_file) if summary_file else None
    for destination in filter(None, (page, record)):
        destination.check(inputs=(*(files or ()), *(reference or ())))
    plan = history_plan(
        settings,
        files,
        topic,
        arl0s=read_arl0s(arl0s, settings),
        label=label,
        ignore=ignore,
        reference=reference or (),
        start=start,
        end=end,
        only=read_labels(only or ()),
        truth=read_truth(truth),
        compare=compare,
        skip_controls=skip_controls,
        curves=report is not None,
    )
    if not files:
        from worker.backtest.from_topic import backtest_topic

        result = backtest_topic(plan, progress_bar)
    else:
        from worker.backtest.from_file import backtest_file

        result = backtest_file(plan, progress_bar)
    # Write the files before printing, so that they exist even if a reader such as `head` closes the pipe.
    if page:
        page.write(render(result).encode(), result.paths)
    if record:
        record.write(summary_json(result), result.paths)
    if as_json:
        sys.stdout.buffer.writelines(encode_alert(a) + b"\n" for o in result.replays for a in o.alerts)
        sys.stdout.buffer.flush()
    console = Console(stderr=as_json, highlight=False)
    for part in summary(result, with_alerts=not as_json):
        console.print(part, soft_wrap=isinstance(part, Text))
    if cause := failure(result):
        raise UserError(f"{cause}: see the warnings above")
