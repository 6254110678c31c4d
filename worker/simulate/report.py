"""A comparison as one HTML page: each policy's error over time, with its retrains marked."""

import numpy as np

from worker.backtest.report import chart
from worker.backtest.report.axis import Axis
from worker.backtest.report.page import render_page
from worker.simulate import wording
from worker.simulate.comparison import Comparison, PolicyName

_COLOURS: dict[PolicyName, str] = {"never": "grey", "timer": "orange", "every": "green", "alerts": "blue"}
_CELLS, _MARKS = 50, 10


def render_report(comparison: Comparison) -> str:
    history, starts, scores = comparison.history, comparison.timeline.starts, comparison.scores
    places = history.positions if history.times is None else history.times
    axis = Axis(places[starts[0]], places[-1], is_dated=history.times is not None)
    middles = axis.x(places[(starts[:-1] + starts[1:] - 1) // 2])
    rates = {
        name: chart.rates(middles, one.wrong, 1.0 * np.diff(starts), _CELLS) for name, one in scores.items()
    }
    target = comparison.budget and comparison.budget[0]
    top, levels = chart.percent_scale(max(values.max() for _, values in rates.values()), target)
    layers = [chart.steps("line", _COLOURS[name], *rates[name], top) for name in scores]
    lanes = [
        chart.Chart(
            f"Retrains {wording.policy_title(comparison, name)}",
            [chart.ticks(_COLOURS[name], axis.x(places[starts[list(score.retrained_at)]]))],
            [chart.Level(0.5, name)],
        )
        for name, score in scores.items()
        if score.retrained_at
    ]
    return render_page(
        "worker.simulate",
        "page.html",
        source=comparison.source,
        verdicts=list(wording.verdicts(comparison)),
        setting_up=wording.setting_up(comparison),
        advice=wording.budget_advice(comparison),
        policies=[(wording.policy_title(comparison, name), _COLOURS[name], scores[name]) for name in scores],
        errors=chart.Chart("Error rate", [*layers, *([chart.level(target, top)] if target else [])], levels),
        has_target=bool(target),
        lanes=lanes,
        marks=axis.marks(_MARKS),
    )
