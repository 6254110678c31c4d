"""Runs the steps of `cdm tune`: reads a history, chooses settings, and gathers the evidence for them."""

import dataclasses
import math
from dataclasses import dataclass

import numpy as np

from cdm.engine.threshold_tables import thresholds_for
from cdm.method import MAX_ARL0, MIN_ARL0, Method
from worker.backtest.history import open_history
from worker.backtest.plan import Plan, Stages
from worker.errors import UserError
from worker.reading.shape import Shape, named_shape, set_shape
from worker.tables.header import folded
from worker.tune import patterns
from worker.tune.allowance import AlertEvery, Allowance, place_on_axis
from worker.tune.clocks import clocks_and_ids
from worker.tune.cycles import cycles, dependence
from worker.tune.injection import InjectionResult, sensitivity
from worker.tune.loading import LoadedHistory, load
from worker.tune.replay import Candidate, Replay, replay
from worker.tune.search import Search, SearchResult, needs_no_window

_SIZES = (256, 64, 32)
REFERENCES = 4
"""A class should have this many references' worth of samples, so that most of them are monitored."""


@dataclass(frozen=True, kw_only=True)
class Tuning:
    plan: Plan
    source: str
    notices: list[str]
    fixed: frozenset[str]  # the settings that the user chose
    history: LoadedHistory  # without the features that are left out
    allowance: Allowance
    clocks: dict[str, str]  # the features that are left out, and what each is
    kept_clocks: list[str]  # clocks that stay, because their pattern would match other features too
    ignore: list[str]  # the user's patterns, then those of the clocks
    text: list[str]
    dependence: tuple[str, float] | None
    cycles: list[float]
    choice: SearchResult
    replay: Replay
    alternatives: dict[Candidate, Replay]
    injections: list[InjectionResult]


def tune(plan: Plan, request: AlertEvery, fixed: frozenset[str], stages: Stages) -> Tuning:
    """`fixed` names those of `window` and `reference_size` that are to stay as in the plan's settings."""
    settings, source = plan.settings, open_history(plan)
    with stages("Reading") as progress:
        history = load(source.batches(progress))
    if history is None:
        raise UserError("; ".join([f"{source.source} has no labelled sample to tune on", *source.notices]))
    if settings.alert_on == "errors" and not history.samples.has_predictions:
        raise UserError(f"alert_on is errors, and {source.source} has no predictions: see --prediction-field")
    if history.samples.names:  # use a worker's columns and order, since the alerts depend on them
        history = history.in_shape(
            history.samples.names, set_shape(settings.features) or named_shape(history.samples.names)
        )
    history, allowance = place_on_axis(history, request, source.source)
    if "window" in fixed and settings.method.window_ms and not allowance.is_timed:
        raise UserError(
            f"--window {settings.window} is a time, and this history is measured in rows: "
            "give a count of a class's samples, or a history in time order and --alert-every as a time"
        )
    names = history.samples.names or patterns.places_in_list(settings, history.samples.rows.shape[1])
    history, clocks, kept_clocks = _without_clocks(history, allowance, names)

    size = settings.reference_size if "reference_size" in fixed else _reference_size(history, settings.bins)
    method = dataclasses.replace(
        settings.method, detector="ranks", stride=1, window=None, min_shift=0, reference_size=size
    )
    plain = Candidate(method, _arl0(allowance.rows))
    with stages("Simulating thresholds") as progress:
        thresholds_for(method, plain.arl0, len(names), progress, history.samples.has_predictions)
    alike, periods, choice = dependence(history.opening), [], SearchResult(plain)
    if "window" in fixed or alike or not needs_no_window(history, allowance, plain):
        periods = cycles(history.samples, allowance)
        with stages("Replaying") as progress:
            window = settings.method.window if "window" in fixed else None
            choice = Search(history, allowance, plain, periods).best(window, progress)
    with stages("Injecting changes") as progress:
        injections = sensitivity(history, allowance, choice, progress)

    table = source.table
    columns = set(map(folded, table.header if table else ()))
    # The table reader drops columns such as row numbers. A worker would monitor them, so ignore them too.
    dropped = [name for name in (table.dropped if table else ()) if patterns.is_exact(name, names)]
    found = map(patterns.pattern_for, [*dropped, *clocks])
    ignore = [*patterns.given_patterns(settings.ignore, columns), *found]
    return Tuning(
        plan=plan,
        source=source.source,
        notices=list(source.notices),
        fixed=fixed,
        history=history,
        allowance=allowance,
        clocks=clocks,
        kept_clocks=kept_clocks,
        ignore=list(dict.fromkeys(ignore)),
        text=patterns.given_patterns(settings.text, columns),
        dependence=alike and ((*(history.samples.names or ()), "the errors")[alike[0]], alike[1]),
        cycles=periods,
        choice=choice,
        replay=replay(history, history.samples, choice.candidate),
        alternatives={other: replay(history, history.samples, other) for other in choice.alternatives},
        injections=injections,
    )


def _without_clocks(
    history: LoadedHistory, allowance: Allowance, names: tuple[str, ...]
) -> tuple[LoadedHistory, dict[str, str], list[str]]:
    found = {names[j]: kind for j, kind in clocks_and_ids(history.samples, allowance).items()}
    others = [name for name in names if name not in found]
    if not others:
        raise UserError(
            f"nothing is left to monitor: every feature is a clock or an id, such as {names[0]!r}"
        )
    clocks = {name: kind for name, kind in found.items() if patterns.is_exact(name, others)}
    kept = tuple(name for name in names if name not in clocks)
    kept_clocks = [name for name in found if name not in clocks]
    return history.in_shape(names, Shape(len(kept), kept)), clocks, kept_clocks


def _reference_size(history: LoadedHistory, bins: int) -> int:
    """The largest size that nine classes in ten fill several times. Classes too rare for any do not count."""
    sizes = [size for size in _SIZES if size >= 2 * bins] or [2 * bins]
    counts = history.counts[history.counts >= 2 * sizes[-1]]
    if not len(counts):
        return max(Method().reference_size, sizes[0])
    return next((size for size in sizes if np.mean(counts >= REFERENCES * size) >= 0.9), sizes[-1])


def _arl0(rows: float) -> float:
    """The ARL0 for one false alarm in this many rows, rounded up to two significant digits."""
    unit = 10.0 ** (math.floor(math.log10(rows)) - 1)
    return float(min(max(math.ceil(round(rows / unit, 6)) * unit, MIN_ARL0), MAX_ARL0))
