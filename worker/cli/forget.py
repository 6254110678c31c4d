"""`cdm forget`."""

import json
from typing import Annotated

import typer

from worker.cli.options import CONNECTION, Json, with_settings
from worker.cli.routing import Group, destination
from worker.settings import Settings

app = typer.Typer()


@app.command()
@with_settings(*CONNECTION, "samples_topic", "state_topic")
def forget(
    settings: Settings,
    labels: Annotated[
        list[str] | None,
        typer.Argument(metavar="LABEL...", help="Classes, or patterns such as 'req-*'.", show_default=False),
    ] = None,
    unfinished: Annotated[
        bool,
        typer.Option(
            "--unfinished", help="Drop the classes that never finished learning: all, or those among LABEL."
        ),
    ] = False,
    offline: Annotated[
        bool,
        typer.Option(
            "--offline",
            help="Also delete them from the state topic now, for workers that run out of memory as they "
            "start. Stop all the workers first.",
        ),
    ] = False,
    group: Group = None,
    as_json: Json = False,
) -> None:
    """Drop classes and their state, such as those of a label that was an id by mistake."""
    from worker.clients.forgetting import forget_classes
    from worker.terminal import print_notice

    done = forget_classes(
        settings, print_notice, labels or (), unfinished=unfinished, offline=offline, group=group
    )
    parts = [f"forget sent to {destination(done.partitions)}"] if done.partitions else []
    if done.classes is not None:
        fate = "were deleted from the state topic" if offline else "match it at present"
        parts.append(f"{done.classes:,} of the workers' classes {fate}")
    print(json.dumps(vars(done)) if as_json else "; ".join(parts))
