"""`cdm demo`."""

import functools
import sys

import typer

from worker.cli.history_options import Files, given_flags
from worker.cli.options import METHOD, MODEL, TABLE_FORMAT, IgnoredColumns, Json, LabelColumn, with_settings
from worker.errors import UserError
from worker.settings import Settings

app = typer.Typer()


@app.command()
@with_settings("arl0", *METHOD, *MODEL, *TABLE_FORMAT)
def demo(
    settings: Settings,
    context: typer.Context,
    files: Files = None,
    label: LabelColumn = "label",
    ignore: IgnoredColumns = None,
    as_json: Json = False,
) -> None:
    """Stream built-in data, or your FILE, through a real worker and show its alerts. Needs no Kafka."""
    from worker.cli.alert_text import print_alert
    from worker.cli.progress import progress_bar
    from worker.demo.run import stream_story, stream_table
    from worker.demo.story import story_settings
    from worker.processor import prepare_thresholds
    from worker.tables import open_table

    if not files and (flags := given_flags(context, ("label", *TABLE_FORMAT))):
        raise UserError(f"{flags[0]} describes a table: give a FILE too, or leave it out")
    # Opened first, so that a mistyped name is reported before the wait for the compiler.
    table = open_table(files, settings, label, ignore or ()) if files else None
    settings = table.settings if table else story_settings(settings)
    say = functools.partial(print, file=sys.stderr if as_json else sys.stdout, end="\n\n", flush=True)
    show = functools.partial(print_alert, as_json=as_json, brief=table is None)
    say("Starting a worker on an embedded broker. The first run compiles the detector, which takes a while.")
    with progress_bar("Computing thresholds") as progress:
        prepare_thresholds(settings, progress)
    if table is None:
        stream_story(settings, say, show)
        say("Next: `cdm tune FILE --alert-every 30d` chooses settings for a history of your own.")
    else:
        stream_table(table, say, show)
