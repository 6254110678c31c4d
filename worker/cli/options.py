"""Options that several commands share, and the decorator that gives a command flags for settings."""

import functools
import inspect
from collections.abc import Callable, Collection
from typing import Annotated, Any

import typer

from worker.settings import Settings, load_settings

CONNECTION = ("bootstrap_servers", "broker_timeout_s")
TOPICS = ("samples_topic", "state_topic", "alerts_topic", "dead_letter_topic")
METHOD = (
    "bins",
    "lam",
    "reference_size",
    "seed",
    "after_drift",
    "detector",
    "stride",
    "window",
    "min_shift",
    "alert_on",
    "breaks",
)
MODEL = ("error_target", "error_budget", "share_change")
TABLE_FORMAT = (
    "prediction_field",
    "prediction_threshold",
    "version_field",
    "time_field",
    "ignore",
    "text",
    "unlabelled",
)
SAMPLE_FORMAT = ("label_field", "features_field", "features", *TABLE_FORMAT, "schema_registry_url")

Json = Annotated[bool, typer.Option("--json", help="Print JSON Lines, and nothing else, on standard output.")]
LabelColumn = Annotated[str, typer.Option("--label", metavar="COLUMN", help="The column with the class.")]
IgnoredColumns = Annotated[
    list[str] | None,
    typer.Option("--ignore", metavar="NAME", help=Settings.model_fields["ignore"].description),
]

Command = Callable[..., None]


def with_settings(*names: str, without: Collection[str] = ()) -> Callable[[Command], Command]:
    """Gives a command a flag for each named setting, and calls it with the result as `settings`.

    If the command has a parameter with a setting's name, that parameter is the setting's flag. The settings
    in `without` keep their defaults whatever the environment says, since the command reads them itself.
    """

    def decorate(command: Command) -> Command:
        own = {n: p for n, p in inspect.signature(command).parameters.items() if n != "settings"}
        wanted = dict.fromkeys(names)

        @functools.wraps(command)
        def run(**arguments: Any) -> None:
            flags = {name: arguments[name] if name in own else arguments.pop(name) for name in wanted}
            settings = load_settings(without=without, **flags)
            if "prediction_threshold" in wanted:
                settings.check_threshold()
            command(settings=settings, **arguments)

        parameters = [*own.values(), *(_flag(name) for name in wanted if name not in own)]
        run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
        return run

    return decorate


def _flag(name: str) -> inspect.Parameter:
    field = Settings.model_fields[name]
    option = typer.Option(
        f"--{name.replace('_', '-')}",
        help=field.description,
        metavar="VALUE",
        show_default=field.default is not None and str(field.default).lower(),
        rich_help_panel="Settings (also CDM_* variables and .env)",
    )
    annotation = (
        Annotated[list[str] | None, option] if name in ("ignore", "text") else Annotated[str | None, option]
    )
    return inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation)
