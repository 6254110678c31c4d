"""`cdm status`."""

import json
import sys
from typing import Annotated

import typer

from worker.cli.options import CONNECTION, Json, with_settings
from worker.settings import Settings

app = typer.Typer()

_ROWS_ON_A_TERMINAL = 40


@app.command()
@with_settings(*CONNECTION, "state_topic")
def status(
    settings: Settings,
    labels: Annotated[
        list[str] | None, typer.Argument(metavar="LABEL...", help="Only these classes.", show_default=False)
    ] = None,
    every: Annotated[
        bool, typer.Option("--all", help=f"On a terminal too, list more than {_ROWS_ON_A_TERMINAL} rows.")
    ] = False,
    as_json: Json = False,
) -> None:
    """Show the model's errors and class shares, and each class's phase, statistic and warnings."""
    from worker.cli.status_text import status_lines
    from worker.clients.checkpoints import read_checkpoints
    from worker.clients.status import class_rows, model_fields, model_of, problems_of, rows_of
    from worker.errors import UserError
    from worker.kafka import connect
    from worker.terminal import print_notice, printable

    outdated: list[str] = []
    checkpoints = read_checkpoints(connect(settings), settings, outdated.append)
    rows = rows_of(class_rows(checkpoints), labels) if labels else class_rows(checkpoints)
    if not rows:
        print_notice(f"no classes in {settings.state_topic} yet: a worker adds each at its first sample")
    positions = [checkpoint.position for checkpoint in checkpoints.values()]
    most = _ROWS_ON_A_TERMINAL if sys.stdout.isatty() and not (every or labels) else len(rows)
    model = model_of(checkpoints)
    # Programs take every JSON line for a class, so the model is a field of each line, and no line of its own.
    shared = {"model": model and model_fields(model)}
    as_lines = (json.dumps(vars(row) | shared) for row in rows)
    for line in as_lines if as_json else status_lines(rows, positions, most, model):
        print(line)
    for problem in problems_of(checkpoints):
        if as_json:
            print_notice(problem)
        else:
            print(f"PROBLEM {printable(problem)}")
    if outdated:
        raise UserError(outdated[-1])
