"""`cdm status`."""

import json

import typer

from worker.cli.options import CONNECTION, Json, with_settings
from worker.settings import Settings

app = typer.Typer()


@app.command()
@with_settings(*CONNECTION, "state_topic")
def status(settings: Settings, as_json: Json = False) -> None:
    """Show every class: its phase, its statistic against the threshold, and any warnings."""
    from worker.cli.alert_text import print_notice
    from worker.cli.status_text import status_lines
    from worker.clients.checkpoints import read_checkpoints
    from worker.clients.status import class_rows
    from worker.kafka import connect

    checkpoints = read_checkpoints(connect(settings), settings)
    rows = class_rows(checkpoints)
    if not rows:
        print_notice(f"no classes in {settings.state_topic} yet: a worker adds each at its first sample")
    positions = [checkpoint.position for checkpoint in checkpoints.values()]
    for line in (json.dumps(vars(row)) for row in rows) if as_json else status_lines(rows, positions):
        print(line)
