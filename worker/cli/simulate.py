"""The `cdm simulate` command, which compares ways to retrain on a history."""

import json
import sys
from pathlib import Path
from typing import Annotated

import typer

from worker.cli.history_options import End, Files, Start, Topic, option
from worker.cli.options import (
    CONNECTION,
    METHOD,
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

# A simulation makes its own predictions, and trains on labelled samples alone.
_FORMAT = [name for name in (*SAMPLE_FORMAT, *TABLE_FORMAT) if name != "unlabelled"]


@app.command()
@with_settings("error_target", "error_budget", "arl0", *METHOD, *_FORMAT, *CONNECTION)
def simulate(
    settings: Settings,
    files: Files = None,
    topic: Topic = None,
    alert_every: Annotated[
        str | None,
        option(
            "--alert-every", "TIME", "Find an error budget that retrains once in this time, or these rows."
        ),
    ] = None,
    error_budget: Annotated[
        str | None, option("--error-budget", "VALUE", "Retrain on this budget, with --error-target.")
    ] = None,
    every: Annotated[
        str | None, option("--every", "TIME", "Also compare with retraining at this period (7d, or rows).")
    ] = None,
    label_delay: Annotated[
        str | None, option("--label-delay", "TIME", "Hold each label back for this time, or these rows.")
    ] = None,
    train: Annotated[
        str | None,
        option("--train", "TIME", "Fit on this time or these rows. Default: a tenth, up to 10,000 rows."),
    ] = None,
    model: Annotated[
        str | None, option("--model", "MODULE:FACTORY", "Your function that returns a new, unfitted model.")
    ] = None,
    rate: Annotated[
        str | None, option("--rate", "N/TIME", "How fast the rows come (48/day), in place of their times.")
    ] = None,
    report: Annotated[
        Path | None, option("--report", "FILE.html", "Draw the error over time, with the retrains marked.")
    ] = None,
    start: Start = None,
    end: End = None,
    label: LabelColumn = "label",
    ignore: IgnoredColumns = None,
    as_json: Json = False,
) -> None:
    """Play retraining on a history, and say whether alerts beat a timer."""
    from worker.backtest.destination import Destination
    from worker.backtest.plan import history_plan
    from worker.cli.progress import progress_bar
    from worker.simulate import wording
    from worker.simulate.comparison import Question, compare
    from worker.simulate.report import render_report
    from worker.simulate.timeline import read_length
    from worker.terminal import printable

    if alert_every and error_budget:
        raise UserError("give --error-budget, or --alert-every to have one found, not both")
    plan = history_plan(settings, files, topic, start=start, end=end, ignore=ignore, label=label)
    question = Question(
        model=model,
        training=read_length("--train", train, rate),
        label_delay=read_length("--label-delay", label_delay, rate),
        every=read_length("--every", every, rate),
        alert_every=read_length("--alert-every", alert_every, rate),
    )
    if page := report and Destination("--report", report):
        page.check(plan.files)
    comparison = compare(plan, question, progress_bar)
    for notice in comparison.notices:
        print(f"cdm: {printable(notice)}", file=sys.stderr)
    sections = [
        [wording.setting_up(comparison)],
        wording.table_lines(comparison),
        list(wording.verdicts(comparison)),
        wording.budget_advice(comparison),
    ]
    text = "\n\n".join("\n".join(map(printable, lines)) for lines in sections if lines)
    print(text, file=sys.stderr if as_json else sys.stdout)
    if as_json:
        print(*map(json.dumps, wording.records(comparison)), sep="\n")
    if page:
        page.write(render_report(comparison).encode(), comparison.files)
