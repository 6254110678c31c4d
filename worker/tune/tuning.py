"""Runs the steps of `cdm tune`: reads a history, chooses settings, and gathers the evidence for them."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cdm.engine.threshold_tables import thresholds_for
from cdm.method import Method
from worker.backtest.history import History, open_history
from worker.backtest.plan import Plan, Progress, Stages
from worker.errors import UserError
from worker.reading.shape import named_shape, set_shape
from worker.tables.header import folded
from worker.tune import patterns
from worker.tune.allowance import AlertEvery, Allowance, place_on_axis
from worker.tune.checks import check_history
from worker.tune.cycles import cycles, dependence
from worker.tune.features import LeftOut, choose_features
from worker.tune.given import GivenSettings
from worker.tune.injection import InjectionResult, sensitivity
from worker.tune.loading import LoadedHistory, load
from worker.tune.model_search import ModelChoice, ModelSearch
from worker.tune.replay import Candidate, Replay, ReplayedAlert, replay
from worker.tune.search import Search, SearchResult, needs_no_window
from worker.tune.windows import WindowOption, given_window, ranked_windows

_REFERENCE_SIZES = (256, 64, 32)
# A class should fill this many references, so that most of its samples are monitored.
_REFERENCES = 4


@dataclass(frozen=True, kw_only=True)
class Tuning:
    """The chosen settings, and all that the explanation and the warnings need."""

    plan: Plan
    given: GivenSettings
    source: str
    notices: list[str]
    history: LoadedHistory  # without the features that are left out
    allowance: Allowance
    left_out: LeftOut
    ignore: list[str]  # the user's patterns, then those of the features that are left out
    text: list[str]
    dependence: tuple[str, float] | None
    cycles: list[float]
    choice: SearchResult
    refused_breaks: list[ReplayedAlert]  # if `breaks` is left off for raising too many alerts: those alerts
    model: ModelChoice
    replay: Replay
    alternatives: dict[Candidate, Replay]
    injections: list[InjectionResult]

    @property
    def method(self) -> Method:
        return self.choice.candidate.method

    @property
    def alerts(self) -> list[ReplayedAlert]:
        """What the history raises under the chosen settings: alerts of all kinds, in order."""
        return sorted(self.replay.alerts + self.model.alerts, key=lambda alert: alert.place)


def tune(plan: Plan, request: AlertEvery, given: GivenSettings, stages: Stages) -> Tuning:
    source = open_history(plan)
    # A table adds its own categorical columns to the `text` setting.
    settings = source.table.settings if source.table else plan.settings
    with stages("Reading") as progress:
        history, allowance = _read(source, plan, request, given, progress)
    names = history.samples.names or patterns.places_in_list(settings, history.samples.rows.shape[1])
    history, left_out = choose_features(history, allowance, names)

    size = settings.reference_size if given.reference_size else _reference_size(history, settings.bins)
    method = dataclasses.replace(
        settings.method, detector="ranks", stride=1, window=None, min_shift=0, reference_size=size
    )
    model = ModelSearch(history, allowance, given, errors_only=method.alert_on == "errors")
    plain = Candidate(method, model.arl0)
    with stages("Simulating thresholds") as progress:
        thresholds_for(method, plain.arl0, len(names), progress, history.samples.has_predictions)
    alike, periods, choice = dependence(history.opening), [], SearchResult(plain)
    refused_breaks: list[ReplayedAlert] = []
    if given.window or given.breaks or alike or not needs_no_window(history, allowance, plain):
        periods = cycles(history.samples, allowance)
        with stages("Replaying") as progress:
            if given.window:
                options = [given_window(settings.method.window, history, allowance)]
            else:
                options = ranked_windows(history, allowance, method, periods)
            breaks = method.alert_on == "any" if given.breaks is None else given.breaks
            search = Search(history, allowance, plain, breaks, lambda window: model.under(window).alerts)
            choice, refused_breaks = _search(search, options, given, progress)
    with stages("Injecting changes") as progress:
        injections = sensitivity(history, allowance, choice, progress)

    table = source.table
    columns = set(map(folded, table.header if table else ()))
    # The table reader drops columns such as row numbers. A worker would monitor them, so ignore them too.
    dropped = [name for name in (table.dropped if table else ()) if patterns.is_exact(name, names)]
    found = map(patterns.pattern_for, [*dropped, *left_out.reasons])
    return Tuning(
        plan=plan,
        given=given,
        source=source.source,
        notices=list(source.notices),
        history=history,
        allowance=allowance,
        left_out=left_out,
        ignore=list(dict.fromkeys([*patterns.given_patterns(settings.ignore, columns), *found])),
        text=patterns.given_patterns(settings.text, columns),
        dependence=alike,
        cycles=periods,
        choice=choice,
        refused_breaks=refused_breaks,
        model=model.under(choice.candidate.method.window),
        replay=replay(history, history.samples, choice.candidate),
        alternatives={other: replay(history, history.samples, other) for other in choice.alternatives},
        injections=injections,
    )


def _read(
    source: History, plan: Plan, request: AlertEvery, given: GivenSettings, progress: Progress
) -> tuple[LoadedHistory, Allowance]:
    settings = plan.settings
    history = load(source.batches(progress, unlabelled=True), settings.unlabelled)
    if history is None:
        raise UserError("; ".join([f"{source.source} has no labelled sample to tune on", *source.notices]))
    check_history(history, settings, given, source.source)
    if names := history.samples.names:  # use a worker's columns and order, since the alerts depend on them
        history = history.in_shape(names, set_shape(settings.features) or named_shape(names))
    history, allowance = place_on_axis(history, request, source.source)
    if given.window and settings.method.window_ms and not allowance.is_timed:
        raise UserError(
            f"--window {settings.window} is a time, and this history is measured in rows: "
            "give a count of a class's samples, or a history in time order and --alert-every as a time"
        )
    return history, allowance


def _search(
    search: Search, options: Sequence[WindowOption], given: GivenSettings, progress: Progress
) -> tuple[SearchResult, list[ReplayedAlert]]:
    """Searches with breaks, and again without if they are the main reason for too many alerts.

    No setting makes breaks rarer. In that case the result comes with the breaks that the history raised.
    """
    choice = search.best(options, progress)
    if choice.is_enough or not search.breaks or given.breaks:
        return choice, []
    alerts = replay(search.history, search.history.samples, choice.candidate).alerts
    breaks = [alert for alert in alerts if alert.drift.kind == "break"]
    allowed, total = (
        search.allowance.alerts,
        len(alerts) + len(search.model_alerts(choice.candidate.method.window)),
    )
    # One real incident may break a feature in every class.
    if total <= allowed or len(breaks) <= max(allowed / 2, len(search.history.labels)):
        return choice, []
    return dataclasses.replace(search, breaks=False).best(options, progress), breaks


def _reference_size(history: LoadedHistory, bins: int) -> int:
    """The largest size that nine classes in ten fill several times. Classes too rare for any do not count."""
    sizes = [size for size in _REFERENCE_SIZES if size >= 2 * bins] or [2 * bins]
    counts = history.counts[history.counts >= 2 * sizes[-1]]
    if not len(counts):
        return max(Method().reference_size, sizes[0])
    return next((size for size in sizes if np.mean(counts >= _REFERENCES * size) >= 0.9), sizes[-1])
