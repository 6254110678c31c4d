"""From a history to settings, and the evidence for them."""

import dataclasses
import math
from dataclasses import dataclass

import numpy as np

from cdm.engine.threshold_tables import thresholds_for
from cdm.method import MAX_ARL0, MIN_ARL0, Method
from worker.backtest.file_history import FileHistory
from worker.backtest.history import read_history
from worker.backtest.plan import Plan, Stages
from worker.errors import UserError
from worker.reading.shape import Shape, named_shape, set_shape
from worker.tables.header import folded
from worker.tune import patterns
from worker.tune.budget import Budget, Request, lay_out
from worker.tune.clocks import clocks_and_ids
from worker.tune.cycles import cycles, dependence
from worker.tune.injection import Finding, sensitivity
from worker.tune.replay import Candidate, Replay, replay
from worker.tune.search import Search, SearchResult, needs_no_window
from worker.tune.stream import Sample, collect

_SIZES = (256, 64, 32)
REFERENCES = 4
"""A class should have this many references' worth of samples, so that most of them are monitored."""


@dataclass(frozen=True, kw_only=True)
class Tuning:
    plan: Plan
    source: str
    notices: list[str]
    fixed: frozenset[str]  # the settings that the user chose
    sample: Sample  # less the features that are left out
    budget: Budget
    clocks: dict[str, str]  # the features that are left out, and what each is
    stuck: list[str]  # more of them, which no pattern can leave out alone
    ignore: list[str]  # the user's patterns, then those of the clocks
    text: list[str]
    dependence: tuple[str, float] | None
    cycles: list[float]
    choice: SearchResult
    replay: Replay
    rivals: dict[Candidate, Replay]
    findings: list[Finding]


def tune(file: str | None, plan: Plan, request: Request, fixed: frozenset[str], stages: Stages) -> Tuning:
    """`fixed` names those of `window` and `reference_size` that are to stay as in the plan's settings."""
    settings, history = plan.settings, read_history(file, plan)
    with stages("Reading") as progress:
        sample = collect(history.chunks(progress))
    if sample is None:
        raise UserError("; ".join([f"{history.source} has no labelled sample to tune on", *history.notices]))
    if settings.alert_on == "errors" and not sample.stream.has_predictions:
        raise UserError(
            f"alert_on is errors, and {history.source} has no predictions: see --prediction-field"
        )
    if sample.names:  # the alerts depend on the columns and their order, so they must be a worker's
        sample = sample.in_shape(set_shape(settings.features) or named_shape(sample.names))
    sample, budget = lay_out(sample, request, history.source)
    if "window" in fixed and settings.method.window_ms and not budget.is_timed:
        raise UserError(
            f"--window {settings.window} is a time, and this history is measured in rows: "
            "give a count of a class's samples, or a history in time order and --alert-every as a time"
        )
    names = sample.names or patterns.places_in_list(settings, sample.stream.rows.shape[1])
    sample, clocks, stuck = _without_clocks(sample, budget, names)

    size = settings.reference_size if "reference_size" in fixed else _reference_size(sample, settings.bins)
    method = dataclasses.replace(
        settings.method, detector="ranks", stride=1, window=None, min_shift=0, reference_size=size
    )
    plain = Candidate(method, _arl0(budget.rows))
    with stages("Simulating thresholds") as progress:
        thresholds_for(method, plain.arl0, len(names), progress, sample.stream.has_predictions)
    alike, periods, choice = dependence(sample.opening), [], SearchResult(plain)
    if "window" in fixed or alike or not needs_no_window(sample, budget, plain):
        periods = cycles(sample.stream, budget)
        with stages("Replaying") as progress:
            window = settings.method.window if "window" in fixed else None
            choice = Search(sample, budget, plain, periods).best(window, progress)
    with stages("Injecting changes") as progress:
        findings = sensitivity(sample, budget, choice, progress)

    table = history.table if isinstance(history, FileHistory) else None
    columns = set(map(folded, table.header if table else ()))
    # A table's reader drops its row numbers unasked. In a topic's records they would be features.
    dropped = [name for name in (table.dropped if table else ()) if patterns.is_exact(name, names)]
    found = map(patterns.pattern_for, [*dropped, *clocks])
    ignore = [*patterns.given_patterns(settings.ignore, columns), *found]
    return Tuning(
        plan=plan,
        source=history.source,
        notices=list(history.notices),
        fixed=fixed,
        sample=sample,
        budget=budget,
        clocks=clocks,
        stuck=stuck,
        ignore=list(dict.fromkeys(ignore)),
        text=patterns.given_patterns(settings.text, columns),
        dependence=alike and ((*(sample.names or ()), "the errors")[alike[0]], alike[1]),
        cycles=periods,
        choice=choice,
        replay=replay(sample, sample.stream, choice.candidate),
        rivals={rival: replay(sample, sample.stream, rival) for rival in choice.rivals},
        findings=findings,
    )


def _without_clocks(
    sample: Sample, budget: Budget, names: tuple[str, ...]
) -> tuple[Sample, dict[str, str], list[str]]:
    found = {names[j]: kind for j, kind in clocks_and_ids(sample.stream, budget).items()}
    others = [name for name in names if name not in found]
    if not others:
        raise UserError(
            f"nothing is left to monitor: every feature is a clock or an id, such as {names[0]!r}"
        )
    clocks = {name: kind for name, kind in found.items() if patterns.is_exact(name, others)}
    kept = tuple(name for name in names if name not in clocks)
    stuck = [name for name in found if name not in clocks]
    return dataclasses.replace(sample, names=names).in_shape(Shape(len(kept), kept)), clocks, stuck


def _reference_size(sample: Sample, bins: int) -> int:
    """The largest that suits nine in ten of the classes that any would let be monitored."""
    sizes = [size for size in _SIZES if size >= 2 * bins] or [2 * bins]
    counts = sample.counts[sample.counts >= 2 * sizes[-1]]
    if not len(counts):
        return max(Method().reference_size, sizes[0])
    return next((size for size in sizes if np.mean(counts >= REFERENCES * size) >= 0.9), sizes[-1])


def _arl0(rows: float) -> float:
    """Rounded up to two digits."""
    unit = 10.0 ** (math.floor(math.log10(rows)) - 1)
    return float(min(max(math.ceil(round(rows / unit, 6)) * unit, MIN_ARL0), MAX_ARL0))
