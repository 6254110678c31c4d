"""`cdm topics`."""

import dataclasses
import json
from typing import TYPE_CHECKING, Annotated

import typer

from worker.cli.options import CONNECTION, TOPICS, Json, with_settings
from worker.settings import Settings
from worker.terminal import print_notice

if TYPE_CHECKING:
    from worker.kafka.topics import TopicChange

app = typer.Typer()
topics = typer.Typer(help="Create the topics, or add partitions.", no_args_is_help=True)
app.add_typer(topics, name="topics")

_MOST_PARTITIONS = 100_000


@topics.command()
@with_settings(*CONNECTION, *TOPICS)
def create(
    settings: Settings,
    partitions: Annotated[
        int | None,
        typer.Option(
            min=1,
            max=_MOST_PARTITIONS,
            metavar="N",
            show_default="6",
            help="Partitions of a new samples topic. The other topics get as many as it has.",
        ),
    ] = None,
    replication_factor: Annotated[
        int | None,
        typer.Option(
            min=1, max=100, metavar="N", show_default="the broker's", help="Replicas of new topics."
        ),
    ] = None,
    as_json: Json = False,
) -> None:
    """Create what is missing and check what exists. Safe to run again."""
    from worker.kafka import connect
    from worker.kafka.checks import check_compaction
    from worker.kafka.topics import create_topics

    admin = connect(settings)
    changes = create_topics(admin, settings, partitions, replication_factor, print_notice)
    _show(changes, as_json)
    check_compaction(admin, settings)
    samples = changes[0]
    if partitions and partitions > samples.partitions:
        hint = f"to add more, run `cdm topics grow --partitions {partitions}`"
        print_notice(f"{samples.topic} keeps its {samples.partitions} partitions: {hint}")


@topics.command()
@with_settings(*CONNECTION, "samples_topic", "state_topic")
def grow(
    settings: Settings,
    partitions: Annotated[int, typer.Option(min=1, max=_MOST_PARTITIONS, metavar="N", help="The new total.")],
    as_json: Json = False,
) -> None:
    """Add partitions to the state and samples topics. A class whose key moves learns a new reference."""
    from worker.kafka import connect
    from worker.kafka.topics import grow_topics

    _show(grow_topics(connect(settings), settings, partitions), as_json)


def _show(changes: "list[TopicChange]", as_json: bool) -> None:
    for change in changes:
        if as_json:
            print(json.dumps(dataclasses.asdict(change)))
        else:
            plural = "" if change.partitions == 1 else "s"
            print(f"{change.action:<8}{change.topic} ({change.partitions} partition{plural})")
