"""Options of the commands that read a history: `backtest`, `tune`, `simulate` and `demo`."""

from collections.abc import Iterable
from typing import Annotated

import typer


def option(flag: str, metavar: str, text: str) -> object:
    """An option that has no default value to show."""
    return typer.Option(flag, metavar=metavar, help=text, show_default=False)


def given_flags(context: typer.Context, names: Iterable[str]) -> list[str]:
    """Those of the named options that are on the command line with a value other than their default."""
    defaults = {parameter.name: parameter.default for parameter in context.command.params}
    given = (name for name in names if context.params[name] and context.params[name] != defaults[name])
    return [f"--{name.replace('_', '-')}" for name in given]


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
