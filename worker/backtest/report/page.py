"""Fills in the page."""

from jinja2 import Environment, PackageLoader, StrictUndefined

from worker.backtest import warnings, wording
from worker.backtest.report import figure, view
from worker.backtest.result import Result
from worker.tables.header import listed
from worker.terminal import printable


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
    environment.filters |= {"whole": "{:,.0f}".format, "listed": listed, "percent": wording.percent}
    environment.globals |= {
        "warnings": warnings,
        "wording": wording,
        "figure": figure,
        "view": view,
        "result": result,
    }
    sections = [view.section(result, replay) for replay in result.replays]
    return environment.get_template("page.html").render(sections=sections, lines=wording.scoreboard(result))
