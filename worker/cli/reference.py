"""`cdm reference`."""

import json
from typing import Annotated

import typer

from worker.cli.options import (
    CONNECTION,
    METHOD,
    TABLE_FORMAT,
    IgnoredColumns,
    Json,
    LabelColumn,
    with_settings,
)
from worker.cli.routing import Group, Partitioner, destination
from worker.settings import Settings

app = typer.Typer()
reference = typer.Typer(help="Give classes a reference of your choosing.", no_args_is_help=True)
app.add_typer(reference, name="reference")


@reference.command()
@with_settings(
    *CONNECTION, "samples_topic", "state_topic", *METHOD, "label_field", "features_field", *TABLE_FORMAT
)
def push(
    settings: Settings,
    files: Annotated[
        list[str],
        typer.Argument(
            metavar="FILE...", help="A training set: files, a pattern, a folder, or - for standard input."
        ),
    ],
    label: LabelColumn = "label",
    ignore: IgnoredColumns = None,
    partitioner: Partitioner = None,
    group: Group = None,
    as_json: Json = False,
) -> None:
    """Fit a reference for each class in a table, and send it to the workers.

    With --prediction-field, the table's predictions become each class's usual error rate. They should come
    from a model that was not trained on these rows.
    """
    from worker.clients.steering import Steering
    from worker.tables import open_table
    from worker.terminal import print_notice, printable
    from worker.wire.training import reference_rows

    with open_table(files, settings, label, ignore or (), training=True) as table:
        found = reference_rows(table, table.name)
    for notice in table.notices:
        print_notice(notice)
    steering = Steering(settings, print_notice, partitioner, group)
    for sent in steering.push(found.classes, found.names, found.baselines):
        where = destination(sent.partitions)
        line = f"{printable(sent.label)}: reference from {sent.rows:,} rows sent to {where}"
        if sent.rows < sent.reference_size:
            line += f"; the stream will top it up to {sent.reference_size:,}"
        if baseline := found.baselines.get(sent.label):
            line += f"; its usual error rate is {baseline.errors / baseline.predictions:.1%}"
        print(json.dumps(vars(sent)) if as_json else line)
