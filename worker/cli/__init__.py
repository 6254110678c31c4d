"""The `cdm` command. Each module here parses and prints; the work is done elsewhere."""

import importlib
import io
import os
import sys

import typer

from worker.errors import UserError

# Each module has a Typer named `app`, and imports what is heavy inside its commands.
_MODULES = (
    "demo",
    "worker",
    "topics",
    "produce",
    "alerts",
    "status",
    "reference",
    "reset",
    "backtest",
    "calibrate",
)


def build_app() -> typer.Typer:
    app = typer.Typer(
        help="Watch each class of a labelled stream for drift, at a false-alarm rate that you choose.",
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,  # they can show local variables, and so secrets
    )
    for name in _MODULES:
        app.add_typer(importlib.import_module(f"worker.cli.{name}").app)
    return app


def main() -> None:
    # Output that is not UTF-8, as a redirection on Windows is, has no σ, and lacks many a label's letters.
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        build_app()(prog_name="cdm")
    except UserError as error:
        print(f"cdm: {error}", file=sys.stderr)
        sys.exit(1)
    except BrokenPipeError:
        # The reader left, as `head` does. Python would complain again when it flushes at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
