"""What all commands share: the layout of `--help`, and the refusal of an option given twice.

Typer's own help shows Python's types, and cuts long flags short. Contexts and parameters are typed `Any`,
as their classes are click's in some versions of Typer and private in others.
"""

import enum
from collections import Counter
from typing import Any

from typer.core import TyperCommand, TyperGroup


class Command(TyperCommand):
    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        # The parser would keep the last value, and drop the others in silence.
        given: list[Any] = self.make_parser(ctx).parse_args(list(args))[2]
        for option, count in Counter(given).items():
            if count > 1 and not (option.multiple or option.is_flag):
                ctx.fail(f"{option.opts[0]} was given {count} times, and takes one value.")
        return super().parse_args(ctx, args)

    def collect_usage_pieces(self, ctx: Any) -> list[str]:
        arguments = [parameter for parameter in self.params if _is_argument(parameter)]
        return ["[OPTIONS]", *(_term(a) if a.required else f"[{_term(a)}]" for a in arguments)]

    def format_options(self, ctx: Any, formatter: Any) -> None:
        _write(formatter, _parameter_rows(self.get_params(ctx)))


class Group(TyperGroup):
    def format_options(self, ctx: Any, formatter: Any) -> None:
        commands = [
            (_heading(command, "Commands"), name, (command.help or "").partition("\n\n")[0])
            for name, command in self.commands.items()
        ]
        _write(formatter, commands + _parameter_rows(self.get_params(ctx)))


def _write(formatter: Any, rows: list[tuple[str, str, str]]) -> None:
    for heading in dict.fromkeys(heading for heading, _, _ in rows):
        with formatter.section(heading):
            formatter.write_dl([(term, text) for under, term, text in rows if under == heading])


def _parameter_rows(parameters: list[Any]) -> list[tuple[str, str, str]]:
    shown = [parameter for parameter in parameters if not parameter.hidden]
    shown.sort(key=lambda parameter: (not _is_argument(parameter), bool(_heading(parameter, ""))))
    return [(_heading(p, "Arguments" if _is_argument(p) else "Options"), _term(p), _text(p)) for p in shown]


def _heading(item: Any, otherwise: str) -> str:
    heading = getattr(item, "rich_help_panel", None)
    return heading if isinstance(heading, str) else otherwise


def _is_argument(parameter: Any) -> bool:
    return bool(parameter.param_type_name == "argument")


def _term(parameter: Any) -> str:
    if _is_argument(parameter):
        return str(parameter.metavar or parameter.name.upper()).replace("[", "").replace("]", "")
    flags = ", ".join([*parameter.opts, *parameter.secondary_opts])
    if parameter.is_flag:
        return flags
    choices = getattr(getattr(parameter, "type_descriptor", None) or parameter.type, "choices", None)
    return f"{flags} {parameter.metavar or '|'.join(map(_spelled, choices or ())) or 'VALUE'}"


def _text(parameter: Any) -> str:
    default = parameter.show_default
    if default is True:
        default = None if parameter.default is False else parameter.default
    if parameter.required and not _is_argument(parameter):
        return f"{parameter.help or ''} [required]"
    absent = default is None or default is False
    return f"{parameter.help or ''}{'' if absent else f' [default: {_spelled(default)}]'}"


def _spelled(value: object) -> str:
    return str(value.value if isinstance(value, enum.Enum) else value)
