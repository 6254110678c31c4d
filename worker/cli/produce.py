"""`cdm produce`."""

import dataclasses
import enum
import json
from typing import Annotated

import typer

from worker.cli.options import CONNECTION, MODEL, IgnoredColumns, Json, LabelColumn, with_settings
from worker.errors import UserError
from worker.settings import Settings
from worker.terminal import print_notice

app = typer.Typer()


class Format(enum.StrEnum):
    msgpack = enum.auto()
    json = enum.auto()


class Dtype(enum.StrEnum):
    float64 = enum.auto()
    float32 = enum.auto()


@app.command()
@with_settings(
    *CONNECTION,
    "samples_topic",
    "label_field",
    "features_field",
    "prediction_field",
    "prediction_threshold",
    "version_field",
    "time_field",
    "unlabelled",
    "text",
    "window",
    *MODEL,
)
def produce(
    settings: Settings,
    files: Annotated[
        list[str],
        typer.Argument(
            metavar="FILE...", help="A table: files, a pattern, a folder, or - for standard input."
        ),
    ],
    label: LabelColumn = "label",
    ignore: IgnoredColumns = None,
    record_format: Annotated[Format, typer.Option("--format", help="The records' format.")] = Format.msgpack,
    pack: Annotated[
        int | None, typer.Option(min=1, metavar="N", help="Pack up to N samples of a class into a record.")
    ] = None,
    dtype: Annotated[Dtype, typer.Option(help="The type of packed features.")] = Dtype.float64,
    as_json: Json = False,
) -> None:
    """Publish a table's rows as samples, keyed by label."""
    from worker.cli.progress import progress_bar
    from worker.clients.encoding import Encoding
    from worker.clients.produce import TableFile, publish

    if pack and record_format is Format.json:
        raise UserError("packed records are msgpack: leave out --format json, or --pack")
    if dtype is Dtype.float32 and not pack:
        raise UserError("--dtype is for packed records: add --pack N")
    encoding = Encoding(
        record_format is Format.json, pack, "float32" if dtype is Dtype.float32 else "float64"
    )
    with progress_bar("Publishing") as progress:
        sent = publish(settings, TableFile(files, label, ignore or ()), encoding, print_notice, progress)
    if sent.unlabelled and settings.unlabelled == "skip":
        print_notice(f"{sent.unlabelled:,} of the rows have no label: the workers will count and skip them")
    if as_json:
        print(json.dumps(dataclasses.asdict(sent)))
    else:
        print(
            f"Published to {sent.topic}: samples {sent.samples:,}, classes {sent.classes:,}, "
            f"records {sent.records:,}."
        )
