"""`cdm ingest`."""

from typing import Annotated

import typer

from worker.cli.options import CONNECTION, MODEL, SAMPLE_FORMAT, with_settings
from worker.settings import Settings
from worker.signals import stop_on_signal

app = typer.Typer()

# Only the workers apply these two settings. Ingest copies every feature that is not ignored.
_FORMAT = tuple(name for name in SAMPLE_FORMAT if name not in ("features", "text"))
_SERVICE = ("commit_interval_ms", "http_host", "http_port", "log_level", "log_format")


@app.command()
@with_settings(*CONNECTION, "group_id", "samples_topic", "dead_letter_topic", *_FORMAT, *MODEL, *_SERVICE)
def ingest(
    settings: Settings,
    topic: Annotated[
        str,
        typer.Option(
            metavar="T", help="The topic to copy from. The samples topic itself gets only outcomes added."
        ),
    ],
    group: Annotated[
        str | None,
        typer.Option(metavar="G", help="Its consumer group. Unset: the workers' group id, plus .ingest."),
    ] = None,
    pack: Annotated[
        bool,
        typer.Option("--pack", help="Pack each class's samples into few records, which is much cheaper."),
    ] = False,
) -> None:
    """Copy a team's topic into the samples topic, keyed by label, exactly once, until stopped."""
    stop = stop_on_signal()
    from worker.ingest import run_ingest
    from worker.runtime.process import prepare_process

    prepare_process(settings)
    run_ingest(settings, topic, stop, group=group, pack=pack, own_process=True)
