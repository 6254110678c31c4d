"""Measures what the chosen settings find, by injecting changes into stretches of the history."""

import dataclasses
import itertools
import statistics
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from cdm.arrays import Floats
from cdm.parts.blanks import are_categories
from cdm.samples import NO_PREDICTION, LabelColumn
from worker.backtest.plan import Progress
from worker.tune.allowance import Allowance
from worker.tune.loading import LoadedHistory, ReplayBatch
from worker.tune.replay import Candidate, ReplayedAlert, replay_in_pieces
from worker.tune.search import SearchResult

_TRIALS = 12
_TRIALS_IF_WIDE = 6
_WIDE = 100


class InjectedChange(NamedTuple):
    kind: Literal["shift", "blanks", "stuck", "scale", "errors"]
    size: float

    def __str__(self) -> str:
        return {
            "shift": f"a feature shifts by {self.size:g}σ",
            "blanks": f"{self.size:.0%} of a feature goes blank",
            "stuck": "a feature sticks at one value",
            "scale": f"a feature is multiplied by {self.size:g}",
            "errors": f"{self.size:.0%} of the right predictions go wrong",
        }[self.kind]

    @property
    def is_break(self) -> bool:
        return self in _BREAKS or (self.kind == "blanks" and self.size >= 0.5)


_OF_FEATURES = (
    *(InjectedChange("shift", size) for size in (0.25, 0.5, 1, 2)),
    *(InjectedChange("blanks", size) for size in (0.05, 0.5, 1)),
)
_BREAKS = (InjectedChange("stuck", 1), InjectedChange("scale", 60))
_OF_ERRORS = tuple(InjectedChange("errors", size) for size in (0.05, 0.2, 0.5))


@dataclass(frozen=True)
class InjectionResult:
    change: InjectedChange
    trials: int
    delays: list[float]  # one for each trial that found the change, on the allowance's axis
    break_delays: list[float]  # those of the trials in which the alert was a break

    @property
    def median_delay(self) -> float | None:
        return statistics.median(self.delays) if self.delays else None


class _Trial(NamedTuple):
    stretch: ReplayBatch  # of one class
    onset: int
    feature: int


def sensitivity(
    history: LoadedHistory, allowance: Allowance, choice: SearchResult, progress: Progress
) -> list[InjectionResult]:
    """Injects each change in several trials. The result is empty if no class has enough samples."""
    if history.is_thinned and not choice.length:
        # Without a window the delay depends on the number of samples, so use the unthinned ones.
        counts = np.bincount(history.opening.classes, minlength=len(history.labels))
        history = dataclasses.replace(history, samples=history.opening, counts=counts)
    random, (method, arl0) = np.random.default_rng(0), choice.candidate
    changes = [
        *_OF_FEATURES * (method.alert_on == "any"),
        *_BREAKS * method.breaks,
        *_OF_ERRORS * history.samples.has_predictions,
    ]
    count = _TRIALS_IF_WIDE if history.samples.rows.shape[1] > _WIDE else _TRIALS
    delays: dict[InjectedChange, list[float]] = {change: [] for change in changes}
    break_delays: dict[InjectedChange, list[float]] = {change: [] for change in changes}
    tried: Counter[InjectedChange] = Counter()
    for done, trial in enumerate(itertools.islice(_trials(history, allowance, choice, random), count)):
        progress(done / count)
        candidate = Candidate(dataclasses.replace(method, seed=method.seed ^ done), arl0)
        unchanged = list(_alerts_after_onset(history, trial, trial.stretch, candidate))
        is_text = are_categories(trial.stretch.rows[:, trial.feature]).any()
        for change in changes:
            # A stretch that raises the expected alert even without the change cannot test it.
            if _first_match(unchanged, trial, change) or (is_text and change.kind == "scale"):
                continue
            tried[change] += 1
            alerts = _alerts_after_onset(history, trial, _changed(trial, change, random), candidate)
            if alert := _first_match(alerts, trial, change):
                delays[change].append(delay := float(alert.place - trial.stretch.places[trial.onset]))
                break_delays[change] += [delay] * (alert.drift.kind == "break")
    return [
        InjectionResult(change, tried[change], delays[change], break_delays[change])
        for change in changes
        if tried[change]
    ]


def _trials(
    history: LoadedHistory, allowance: Allowance, choice: SearchResult, random: np.random.Generator
) -> Iterator[_Trial]:
    """Random stretches of each class in turn. They go on for 4 windows after the onset, or 5,000 samples."""
    samples, size = history.samples, choice.candidate.method.reference_size
    groups = samples.by_class()[:_TRIALS]
    for group in itertools.cycle(groups):
        window = max(size, round(len(group) * choice.length / allowance.span))
        before, after = (3 * window, 4 * window) if choice.length else (size + 2000, 5000)
        before = min(before, len(group) // 3)
        after = min(after, len(group) - before)
        if before < window:
            if group is groups[0]:
                return
            continue
        start = int(random.integers(len(group) - before - after + 1))
        stretch = samples.select(group[start : start + before + after])
        first = stretch.rows[:before]
        varied = np.flatnonzero((first < np.fmax.reduce(first, axis=0)).any(axis=0))
        yield _Trial(stretch, before, int(random.choice(varied)) if len(varied) else 0)


def _changed(trial: _Trial, change: InjectedChange, random: np.random.Generator) -> ReplayBatch:
    stretch, onset, j = trial
    is_hit = (random.random(len(stretch)) < change.size) & (np.arange(len(stretch)) >= onset)
    if change.kind == "errors":
        is_hit &= stretch.errors() != NO_PREDICTION
        assert stretch.predictions is not None
        names, codes = stretch.predictions.names, stretch.predictions.codes
        wrong = LabelColumn((*names, ""), np.where(is_hit, len(names), codes))  # no label is empty
        return dataclasses.replace(stretch, predictions=wrong)
    rows = stretch.rows.copy()
    if change.kind == "blanks":
        rows[is_hit, j] = np.nan
    elif change.kind == "stuck":
        rows[onset:, j] = rows[onset, j]
    elif change.kind == "scale":
        rows[onset:, j] *= change.size
    else:
        rows[onset:, j] = shifted(rows[:, j], change.size, random)[onset:]
    return dataclasses.replace(stretch, rows=rows)


def shifted(values: Floats, size: float, random: np.random.Generator) -> Floats:
    """Shifts a feature by `size` standard deviations of its normal scores, using only values that it has.

    A flag or a count keeps its levels. Adding a constant would create new levels, which are too easy to find.
    """
    known = np.flatnonzero(~np.isnan(values))
    order = known[np.lexsort((random.random(len(known)), values[known]))]
    count = len(order)
    # Shift down if most values are already at the maximum, as in a flag that is mostly 1.
    is_topped = count and values[order[count // 2]] == values[order[-1]]
    moved = ndtr(ndtri((np.arange(count) + 0.5) / max(count, 1)) + (-size if is_topped else size))
    result = values.copy()
    result[order] = values[order][np.minimum((moved * count).astype(int), count - 1)]
    return result


def _alerts_after_onset(
    history: LoadedHistory, trial: _Trial, samples: ReplayBatch, candidate: Candidate
) -> Iterator[ReplayedAlert]:
    for alerts, _ in replay_in_pieces(history, samples, candidate):
        yield from (alert for alert in alerts if alert.place >= samples.places[trial.onset])


def _first_match(
    alerts: Iterable[ReplayedAlert], trial: _Trial, change: InjectedChange
) -> ReplayedAlert | None:
    """The first alert that names the trial's feature or, for injected errors, shows that the errors rose."""
    name = (trial.stretch.names or ())[trial.feature]
    for alert in alerts:
        drift = alert.drift
        has_risen = drift.detector == "errors" or (drift.error_after or 0) > 1.5 * (drift.error_before or 1)
        if has_risen if change.kind == "errors" else name in [each.name for each in drift.features]:
            return alert
    return None
