"""Gathers the commands."""

import importlib
import importlib.util
from typing import Annotated

import typer

from worker.cli.usage import Command, Group

# Each is a module here that has a Typer named `app`, and imports what is heavy inside its commands.
TASKS = {
    "Try it, and choose settings": ("demo", "tune", "simulate", "backtest", "calibrate"),
    "Connect your data": ("topics", "ingest", "produce"),
    "Run and watch": ("worker", "status"),
    "Act on alerts": ("alerts", "reference", "reset", "forget"),
}


def with_all_commands() -> typer.Typer:
    app = typer.Typer(
        cls=Group,
        callback=_options,
        help="Watch each class of a labelled stream for drift, at a false-alarm rate that you choose.",
        no_args_is_help=True,
        add_completion=False,
        rich_markup_mode=None,
        context_settings={"max_content_width": 120},
        pretty_exceptions_enable=False,  # they can show local variables, and so secrets
    )
    for task, names in TASKS.items():
        for name in names:
            if importlib.util.find_spec(f"worker.cli.{name}"):
                app.add_typer(_listed(importlib.import_module(f"worker.cli.{name}").app, task))
    return app


def _listed(app: typer.Typer, heading: str | None) -> typer.Typer:
    """Puts the commands of `app` under a heading, and gives all of them our help and checks."""
    for command in app.registered_commands:
        command.cls, command.rich_help_panel = Command, heading
    for group in app.registered_groups:
        group.cls, group.rich_help_panel = Group, heading
        if group.typer_instance:
            _listed(group.typer_instance, None)
    return app


def _print_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"cdm {version('cdm-worker')}")
        raise typer.Exit


def _options(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version and exit."),
    ] = False,
) -> None:
    pass
