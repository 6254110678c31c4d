"""Fills in the page and writes it."""

import os
from collections.abc import Iterable
from pathlib import Path

from jinja2 import Environment, PackageLoader, StrictUndefined

from worker.backtest import findings
from worker.backtest.report import view
from worker.backtest.result import Result
from worker.errors import UserError
from worker.tables.header import listed
from worker.terminal import printable


def check_destination(path: Path, inputs: Iterable[str | None]) -> None:
    """Finds out before a long replay, and not after it, that the page cannot go there."""
    name = printable(str(path))
    if path.exists() and any(each and os.path.exists(each) and path.samefile(each) for each in inputs):
        raise UserError(f"--report {name} would overwrite the data")
    # `--report data.csv`, typed as if the flag took no value, must not destroy the file.
    if path.is_file() and path.stat().st_size and path.suffix.lower() not in (".html", ".htm"):
        raise UserError(f"--report {name} would overwrite a file that is no web page: choose another name")
    if (
        path.is_dir()
        or not path.parent.is_dir()
        or not os.access(path if path.exists() else path.parent, os.W_OK)
    ):
        raise UserError(f"--report {name}: no file can be written there")


def write_report(result: Result, path: Path) -> None:
    try:
        path.write_text(render(result), encoding="utf-8")
    except OSError as error:
        raise UserError(f"--report {printable(str(path))}: {error.strerror}") from None


def render(result: Result) -> str:
    environment = Environment(
        loader=PackageLoader("worker.backtest.report", "templates"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        # Escaping keeps a label from being markup; this keeps it from reordering the text around it.
        finalize=lambda value: printable(value) if type(value) is str else value,
    )
    environment.filters |= {"whole": "{:,.0f}".format, "listed": listed}
    environment.globals |= {"findings": findings, "view": view, "result": result}
    sections = [view.section(result, outcome) for outcome in result.outcomes]
    return environment.get_template("page.html").render(sections=sections, lines=findings.scoreboard(result))
