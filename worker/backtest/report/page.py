"""Renders a self-contained HTML page, in which users' text stays text."""

from jinja2 import ChoiceLoader, Environment, PackageLoader, StrictUndefined

from worker.backtest.report.axis import WIDTH
from worker.backtest.wording import percent
from worker.tables.header import listed
from worker.terminal import printable


def render_page(package: str, template: str, **context: object) -> str:
    """Renders a template from the `templates` folder of `package`.

    The template may extend `base.html` and import `charts.html`, and has the filters `whole`, `percent` and
    `listed`. The `context` is visible in imported macros too.
    """
    environment = Environment(
        loader=ChoiceLoader(
            [PackageLoader(name, "templates") for name in (package, "worker.backtest.report")]
        ),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        # Escaping stops a label from being markup. This stops its control characters from reordering text.
        finalize=lambda value: printable(value) if type(value) is str else value,
    )
    environment.filters |= {"whole": "{:,.0f}".format, "listed": listed, "percent": percent}
    environment.globals |= {"WIDTH": WIDTH, **context}
    return environment.get_template(template).render()
