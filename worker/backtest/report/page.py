"""Fills in the page."""

from jinja2 import Environment, PackageLoader, StrictUndefined

from worker.backtest import findings
from worker.backtest import warnings as doubts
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
    environment.filters |= {"whole": "{:,.0f}".format, "listed": listed, "percent": findings.percent}
    environment.globals |= {
        "doubts": doubts,
        "findings": findings,
        "figure": figure,
        "view": view,
        "result": result,
    }
    sections = [view.section(result, outcome) for outcome in result.outcomes]
    return environment.get_template("page.html").render(sections=sections, lines=findings.scoreboard(result))
