"""Measures what the chosen settings find, by putting changes into stretches of the history."""

import dataclasses
import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from cdm.arrays import Floats
from cdm.samples import NO_PREDICTION
from worker.backtest.plan import Progress
from worker.tune.budget import Budget
from worker.tune.replay import Candidate, alarms_of
from worker.tune.search import SearchResult
from worker.tune.stream import Sample, Stream

_TRIALS = 12
_TRIALS_IF_WIDE = 6
_WIDE = 100


class InjectedChange(NamedTuple):
    kind: Literal["shift", "blanks", "errors"]
    size: float

    def __str__(self) -> str:
        return {
            "shift": f"a feature shifts by {self.size:g}σ",
            "blanks": f"{self.size:.0%} of a feature goes blank",
            "errors": f"{self.size:.0%} of the right predictions go wrong",
        }[self.kind]


_OF_FEATURES = (
    *(InjectedChange("shift", size) for size in (0.25, 0.5, 1, 2)),
    *(InjectedChange("blanks", size) for size in (0.05, 0.5, 1)),
)
_OF_ERRORS = tuple(InjectedChange("errors", size) for size in (0.05, 0.2, 0.5))


@dataclass(frozen=True)
class Finding:
    change: InjectedChange
    trials: int
    delays: list[float]  # of the trials that found it, on the budget's axis


class _Trial(NamedTuple):
    stretch: Stream  # of one class
    onset: int
    feature: int


def sensitivity(sample: Sample, budget: Budget, choice: SearchResult, progress: Progress) -> list[Finding]:
    """Empty if no class has the samples for it."""
    if sample.is_thinned and not choice.length:
        # With no window a delay is a matter of samples, so none may be left out.
        counts = np.bincount(sample.opening.classes, minlength=len(sample.labels))
        sample = dataclasses.replace(sample, stream=sample.opening, counts=counts)
    random, candidate = np.random.default_rng(0), choice.candidate
    changes = [
        *_OF_FEATURES * (candidate.method.alert_on == "any"),
        *_OF_ERRORS * sample.stream.has_predictions,
    ]
    count = _TRIALS_IF_WIDE if sample.stream.rows.shape[1] > _WIDE else _TRIALS
    outcomes: dict[InjectedChange, list[float | None]] = {change: [] for change in changes}
    for done, trial in enumerate(itertools.islice(_trials(sample, budget, choice, random), count)):
        progress(done / count)
        # What the stretch raises as it is must not pass for a find.
        anyway = {
            of_errors: _delay(sample, trial, trial.stretch, candidate, of_errors)
            for of_errors in {change.kind == "errors" for change in changes}
        }
        for change in changes:
            of_errors = change.kind == "errors"
            if anyway[of_errors] is None:
                changed = _changed(trial, change, random)
                outcomes[change].append(_delay(sample, trial, changed, candidate, of_errors))
    return [
        Finding(change, len(delays), [delay for delay in delays if delay is not None])
        for change, delays in outcomes.items()
        if delays
    ]


def _trials(
    sample: Sample, budget: Budget, choice: SearchResult, random: np.random.Generator
) -> Iterator[_Trial]:
    """The classes take turns. A change has 4 windows to be found in, or else 5,000 of its class's rows."""
    stream, size = sample.stream, choice.candidate.method.reference_size
    groups = stream.by_class()[:_TRIALS]
    for group in itertools.cycle(groups):
        window = max(size, round(len(group) * choice.length / budget.span))
        before, after = (3 * window, 4 * window) if choice.length else (size + 2000, 5000)
        before = min(before, len(group) // 3)
        after = min(after, len(group) - before)
        if before < window:
            if group is groups[0]:
                return
            continue
        start = int(random.integers(len(group) - before - after + 1))
        stretch = stream[group[start : start + before + after]]
        first = stretch.rows[:before]
        varied = np.flatnonzero((first < np.fmax.reduce(first, axis=0)).any(axis=0))
        yield _Trial(stretch, before, int(random.choice(varied)) if len(varied) else 0)


def _changed(trial: _Trial, change: InjectedChange, random: np.random.Generator) -> Stream:
    stretch, onset, j = trial
    is_hit = (random.random(len(stretch)) < change.size) & (np.arange(len(stretch)) >= onset)
    if change.kind == "errors":
        errors = np.where(is_hit & (stretch.errors != NO_PREDICTION), 1, stretch.errors)
        return dataclasses.replace(stretch, errors=errors)
    rows = stretch.rows.copy()
    if change.kind == "blanks":
        rows[is_hit, j] = np.nan
    else:
        rows[onset:, j] = shifted(rows[:, j], change.size, random)[onset:]
    return dataclasses.replace(stretch, rows=rows)


def shifted(values: Floats, size: float, random: np.random.Generator) -> Floats:
    """Moves each value's normal score by `size`, and gives it the value that had that score.

    So a flag stays a flag. Adding to it would part all its ties, which anything would find.
    """
    known = np.flatnonzero(~np.isnan(values))
    order = known[np.lexsort((random.random(len(known)), values[known]))]
    count = len(order)
    # Towards the side where there is room, which for a flag that is mostly 1 is down.
    is_topped = count and values[order[count // 2]] == values[order[-1]]
    moved = ndtr(ndtri((np.arange(count) + 0.5) / max(count, 1)) + (-size if is_topped else size))
    result = values.copy()
    result[order] = values[order][np.minimum((moved * count).astype(int), count - 1)]
    return result


def _delay(
    sample: Sample, trial: _Trial, stream: Stream, candidate: Candidate, of_errors: bool
) -> float | None:
    """To the first alert after the onset that names the feature, or the errors."""
    start, name = stream.places[trial.onset], (sample.names or ())[trial.feature]
    for place, drift in alarms_of(sample, stream, candidate):
        has_risen = drift.detector == "errors" or (drift.error_after or 0) > 1.5 * (drift.error_before or 1)
        if place >= start and (has_risen if of_errors else name in [each.name for each in drift.features]):
            return float(place - start)
    return None
