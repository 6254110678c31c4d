"""The options that choose which partitions and which workers get a control record."""

import enum
from typing import Annotated

import typer


class Hash(enum.StrEnum):
    murmur2 = enum.auto()
    crc32 = enum.auto()
    fnv1a = enum.auto()


Partitioner = Annotated[
    Hash | None,
    typer.Option(
        show_default="every partition",
        help="Send only where the producers' partitioner puts the label: murmur2 for Java and `cdm produce`, "
        "crc32 for librdkafka, fnv1a for Sarama.",
    ),
]

Group = Annotated[
    str | None,
    typer.Option(
        "--group",
        metavar="ID",
        show_default="every group",
        help="Address only the workers of this consumer group. Needs workers of version 0.2.0 or later.",
    ),
]


def destination(partitions: list[int]) -> str:
    return f"partition {partitions[0]}" if len(partitions) == 1 else f"all {len(partitions)} partitions"
