"""The `cdm tune` command, which chooses settings from a history."""

import sys
from typing import Annotated

import typer

from worker.cli.history_options import End, Files, Start, Topic, option
from worker.cli.options import (
    CONNECTION,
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


def _fixed(name: str) -> object:
    text = f"{Settings.model_fields[name].description} Unless it is given, tune chooses it."
    return option(f"--{name.replace('_', '-')}", "VALUE", text)


@app.command()
@with_settings(
    "window",
    "reference_size",
    "alert_on",
    "seed",
    *SAMPLE_FORMAT,
    *TABLE_FORMAT,
    *CONNECTION,
    without=("breaks", *MODEL),
)
def tune(
    settings: Settings,
    alert_every: Annotated[
        str,
        option(
            "--alert-every", "TIME", "At most one alert of any kind in this time (30d) or number of rows."
        ),
    ],
    files: Files = None,
    topic: Topic = None,
    rate: Annotated[
        str | None, option("--rate", "N/TIME", "How fast the rows come (48/day), in place of their times.")
    ] = None,
    start: Start = None,
    end: End = None,
    label: LabelColumn = "label",
    ignore: IgnoredColumns = None,
    window: Annotated[str | None, _fixed("window")] = None,
    reference_size: Annotated[str | None, _fixed("reference_size")] = None,
    breaks: Annotated[str | None, _fixed("breaks")] = None,
    error_target: Annotated[str | None, _fixed("error_target")] = None,
    error_budget: Annotated[str | None, _fixed("error_budget")] = None,
    share_change: Annotated[str | None, _fixed("share_change")] = None,
    helm: Annotated[bool, typer.Option("--helm", help="Print Helm values in place of a .env.")] = False,
    as_json: Json = False,
) -> None:
    """Choose settings from a history. Prints them as a .env, and the reasons on standard error."""
    from worker.backtest.plan import history_plan
    from worker.cli.progress import progress_bar
    from worker.terminal import printable
    from worker.tune import output, tuning
    from worker.tune.allowance import read_alert_every
    from worker.tune.explanation import explain
    from worker.tune.given import read_given

    if helm and as_json:
        raise UserError("give --helm or --json, not both")
    plan = history_plan(settings, files, topic, start=start, end=end, ignore=ignore, label=label)
    given = read_given(
        window=window,
        reference_size=reference_size,
        breaks=breaks,
        error_target=error_target,
        error_budget=error_budget,
        share_change=share_change,
    )
    result = tuning.tune(plan, read_alert_every(alert_every, rate), given, progress_bar)
    values = output.chosen(result)
    text = output.as_json(result) if as_json else output.as_helm(values) if helm else output.as_env(values)
    print(*map(printable, explain(result)), sep="\n", end="\n\n", file=sys.stderr, flush=True)
    sys.stdout.buffer.write(text.encode())  # a .env is UTF-8, whatever the terminal is
    sys.stdout.buffer.flush()
