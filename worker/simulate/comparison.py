"""Plays every policy that `cdm simulate` compares, and judges which is better."""

import dataclasses
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from cdm.categories import coded_rows
from cdm.model.choice import smallest_budget
from cdm.samples import SampleBatch
from worker.backtest.history import open_history
from worker.backtest.plan import Plan, Stages
from worker.errors import UserError
from worker.settings import Settings
from worker.simulate.learners import Trees, UsersModel
from worker.simulate.loop import Policy, PolicyScore, Simulation, Timeline
from worker.simulate.policies import BudgetAlerts, DriftAlerts, Schedule, choose_target, play_timer
from worker.simulate.timeline import (
    MOST_STEPS,
    STEPS,
    Length,
    in_time_order,
    make_timeline,
    period_starts,
    periods_in,
)

PolicyName = Literal["never", "timer", "every", "alerts"]

# Two error rates tie if they are within half a point of each other, or a twentieth of a small rate.
_TIE_POINTS, _TIE_SHARE = 0.005, 0.05
_STEPS_TO_A_RETRAIN = 4
_USUAL_SEARCH = 12


@dataclass(frozen=True, kw_only=True)
class Question:
    """What the user asked to compare."""

    model: str | None = None
    training: Length | None = None
    label_delay: Length | None = None
    every: Length | None = None
    alert_every: Length | None = None


@dataclass(frozen=True, kw_only=True)
class Comparison:
    question: Question
    source: str
    files: Sequence[str]
    """The files that were read, with patterns and folders expanded."""
    notices: list[str]
    history: SampleBatch
    timeline: Timeline
    scores: dict[PolicyName, PolicyScore]
    budget: tuple[float, float] | None
    """The error target and budget that the alerts came from, or None if they were drift alerts."""
    is_budget_chosen: bool

    def gain_over(self, other: PolicyName) -> float:
        """The error rate that the alerts save against another policy, or 0 if the two tie."""
        ours, theirs = self.scores["alerts"].error, self.scores[other].error
        rate = (ours + theirs) / 2
        standard_error = math.sqrt(2 * rate * (1 - rate) / self.timeline.tested)
        margin = max(min(_TIE_POINTS, _TIE_SHARE * rate), 2 * standard_error)
        return theirs - ours if abs(theirs - ours) > margin else 0.0


def compare(plan: Plan, question: Question, stages: Stages) -> Comparison:
    reader, notices = open_history(plan), list[str]()
    with stages("Reading") as progress:
        history = in_time_order(reader.batches(progress), notices)
    settings = reader.table.settings if reader.table else plan.settings
    texts = dict(history.texts)
    rows = coded_rows(history.rows, history.names, settings.method.text, texts)
    history = dataclasses.replace(history, rows=rows, texts=texts)
    if question.alert_every and settings.error_budget:
        notices.append("--alert-every finds its own target and budget, in place of CDM_ERROR_BUDGET")
    timeline = _timeline(history, question)
    learner = UsersModel(history, question.model) if question.model else Trees(history, settings.seed)
    simulation = Simulation(history, timeline, learner)
    budget = None
    if question.alert_every:
        budget = _find_budget(simulation, question.alert_every, stages)
    elif settings.error_target is not None and settings.error_budget:
        budget = settings.error_target, settings.error_budget
    return Comparison(
        question=question,
        source=reader.source,
        files=reader.table.paths if reader.table else (),
        notices=[*reader.notices, *notices],
        history=history,
        timeline=timeline,
        scores=_play_all(simulation, _alerts(simulation, settings, budget), question.every, stages),
        budget=budget,
        is_budget_chosen=question.alert_every is not None,
    )


def _timeline(history: SampleBatch, question: Question) -> Timeline:
    retrains = periods_in(history, 0, question.alert_every) if question.alert_every else 0
    return make_timeline(
        history,
        training=question.training,
        label_delay=question.label_delay,
        every=question.every,
        steps=min(max(STEPS, math.ceil(_STEPS_TO_A_RETRAIN * retrains)), MOST_STEPS),
    )


def _find_budget(simulation: Simulation, alert_every: Length, stages: Stages) -> tuple[float, float]:
    """A target, and about the smallest budget that retrains no more often than `alert_every` allows."""
    timeline, tried = simulation.timeline, set[float]()
    allowed = periods_in(simulation.history, int(timeline.starts[0]), alert_every)
    with stages("Choosing a budget") as progress:
        progress(0)
        target = choose_target(simulation)

        def retrains(budget: float) -> int:
            tried.add(budget)
            progress(len(tried) / max(_USUAL_SEARCH, len(tried) + 1))
            return len(simulation.play(BudgetAlerts(timeline, target, budget)).retrained_at)

        return target, smallest_budget(retrains, allowed)


def _alerts(simulation: Simulation, settings: Settings, budget: tuple[float, float] | None) -> Policy:
    if budget:
        return BudgetAlerts(simulation.timeline, *budget)
    if settings.method.window_ms and simulation.history.times is None:
        raise UserError(
            f"--window {settings.method.window} is a duration, and the history has no times to measure it "
            "by: name them with --time-field, or give the window as a count of samples"
        )
    return DriftAlerts(simulation, settings.method, settings.arl0)


def _play_all(
    simulation: Simulation, alerts: Policy, every: Length | None, stages: Stages
) -> dict[PolicyName, PolicyScore]:
    timeline = simulation.timeline
    with stages("Simulating") as progress:
        progress(0)
        ours = simulation.play(alerts)
        progress(0.3)
        scores: dict[PolicyName, PolicyScore] = {"never": simulation.play(Schedule(timeline, ()))}
        progress(0.4)
        scores["timer"] = play_timer(simulation, len(ours.retrained_at))
        progress(0.8)
        if every:
            starts = period_starts(simulation.history, int(timeline.starts[0]), every)
            scores["every"] = simulation.play(
                Schedule(timeline, timeline.starts.searchsorted(starts).tolist())
            )
    return scores | {"alerts": ours}
