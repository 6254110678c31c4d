"""Options of the commands that read a history: `backtest`, `tune` and `simulate`."""

from typing import Annotated

import typer


def option(flag: str, metavar: str, text: str) -> object:
    """An option that has no default value to show."""
    return typer.Option(flag, metavar=metavar, help=text, show_default=False)


_PLACES = "a row or offset, offsets by partition (0:500,1:420), a time (2026-11-01) or an age (7d)"

Files = Annotated[
    list[str] | None,
    typer.Argument(
        metavar="[FILE]...",
        help="Tables, patterns or Parquet folders, which are read as one table; or - for standard input.",
        show_default=False,
    ),
]
Topic = Annotated[str | None, option("--topic", "TOPIC", "Read this topic instead of files.")]
Start = Annotated[str | None, option("--from", "PLACE", f"Start at {_PLACES}.")]
End = Annotated[str | None, option("--to", "PLACE", "Stop before this place.")]
