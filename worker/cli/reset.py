"""`cdm reset`."""

import json
from typing import Annotated

import typer

from worker.cli.options import CONNECTION, Json, with_settings
from worker.cli.routing import Group, Partitioner, destination
from worker.settings import Settings

app = typer.Typer()


@app.command()
@with_settings(*CONNECTION, "samples_topic", "state_topic")
def reset(
    settings: Settings,
    labels: Annotated[list[str], typer.Argument(metavar="LABEL...", help="The classes.")],
    partitioner: Partitioner = None,
    group: Group = None,
    as_json: Json = False,
) -> None:
    """Make classes learn a new reference from their next samples."""
    from worker.clients.steering import Steering
    from worker.terminal import print_notice, printable

    for sent in Steering(settings, print_notice, partitioner, group).reset(labels):
        line = f"{printable(sent.label)}: reset sent to {destination(sent.partitions)}"
        print(json.dumps(vars(sent)) if as_json else line)
