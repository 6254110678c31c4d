"""The error budget: a sum, for each version of the model, of its errors beyond the target.

    W ← max(0, W + wrong − error_target)        alert when W ≥ error_budget, then set W to 0

This is a CUSUM whose threshold is a cost and not a significance level. So it alerts sooner the worse the
model is, also for a model that was bad from its first sample, and again if nobody acts.
W is held as a whole number of billionths, so that no rounding depends on how the samples are batched.
"""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from cdm.arrays import Ints
from cdm.drift import Drift
from cdm.model import summaries
from cdm.model.status import VersionStatus
from cdm.model_settings import ModelSettings
from cdm.samples import NO_PREDICTION, LabelColumn, Outcomes
from cdm.times import NO_TIME

MAX_VERSIONS = 16
# A new version takes the place of one that has missed this many predictions. Until then it shares the sum of
# the samples without a version, so that a version field which holds ids cannot blind the budget.
_IDLE = 1000
_MAX_BLAMED_CLASSES = 1000
_ONE_ERROR = 10**9
_STEP = 8192
_FEWEST_RECENT = 1000
_FEWEST_FOR_A_RATE = 50
_DAY_MS = 86_400_000


class _Scored(NamedTuple):
    """The samples of one batch that have a label and a prediction."""

    indices: Ints
    wrong: Ints
    labels: LabelColumn
    positions: Ints
    times: Ints

    def select(self, chosen: slice | Ints) -> "_Scored":
        return _Scored(*(column[chosen] for column in self))  # type: ignore[arg-type]


@dataclass(slots=True)
class Period:
    """A run of consecutive predictions."""

    predictions: int = 0
    errors: int = 0
    first_time: int = NO_TIME

    def add(self, scored: _Scored) -> None:
        if len(scored.wrong) and not self.predictions:
            self.first_time = int(scored.times[0])
        self.predictions += len(scored.wrong)
        self.errors += int(scored.wrong.sum())


@dataclass(slots=True)
class ErrorCount:
    """All predictions so far, and the last two periods of them, which give a recent rate."""

    total: Period = field(default_factory=Period)
    previous: Period = field(default_factory=Period)
    current: Period = field(default_factory=Period)

    def add(self, scored: _Scored, period: int) -> None:
        self.total.add(scored)
        while len(scored.wrong) > (room := max(period - self.current.predictions, 0)):
            self.current.add(scored.select(slice(room)))
            self.previous, self.current, scored = self.current, Period(), scored.select(slice(room, None))
        self.current.add(scored)

    @property
    def recent(self) -> Period:
        old, new = self.previous, self.current
        first_time = old.first_time if old.predictions else new.first_time
        return Period(old.predictions + new.predictions, old.errors + new.errors, first_time)


@dataclass(slots=True)
class VersionSum:
    """One version's W, and what an alert would say of the predictions since W was last 0."""

    version: str | None
    spent: int = 0
    spending: Period = field(default_factory=Period)
    since_position: int = 0
    errors_by_class: dict[str, int] = field(default_factory=dict)
    count: ErrorCount = field(default_factory=ErrorCount)
    last_number: int = 0
    """Of its last prediction, among those of all versions."""
    last_time: int = NO_TIME

    def spend(self, scored: _Scored) -> None:
        if len(scored.wrong) and not self.spending.predictions:
            self.since_position = int(scored.positions[0])
        self.spending.add(scored)
        codes = scored.labels.codes[scored.wrong == 1]
        found, first, counts = np.unique(codes, return_index=True, return_counts=True)
        for _, code, count in sorted(zip(first.tolist(), found.tolist(), counts.tolist(), strict=True)):
            label = scored.labels.names[code]
            if label in self.errors_by_class or len(self.errors_by_class) < _MAX_BLAMED_CLASSES:
                self.errors_by_class[label] = self.errors_by_class.get(label, 0) + count

    def clear(self) -> None:
        self.spent, self.spending, self.since_position, self.errors_by_class = 0, Period(), 0, {}


@dataclass(slots=True)
class BudgetState:
    sums: list[VersionSum] = field(default_factory=list)
    count: ErrorCount = field(default_factory=ErrorCount)
    alerts: int = 0
    last_untracked: int | None = None
    """The number of the last prediction whose version had no place."""


class ErrorBudget:
    """Counts the errors of each recent version and, if there is a budget, alerts when one has spent it."""

    def __init__(self, settings: ModelSettings, state: BudgetState) -> None:
        self.state, self._settings = state, settings
        self._target = round((settings.error_target or 0) * _ONE_ERROR)
        self._budget = round((settings.error_budget or 0) * _ONE_ERROR)
        self._period = max(_FEWEST_RECENT, round(10 * (settings.error_budget or 0)))

    def update(self, outcomes: Outcomes) -> list[Drift]:
        if (errors := outcomes.errors()) is None:
            return []
        indices = np.flatnonzero(errors != NO_PREDICTION)
        columns = (errors, outcomes.labels, outcomes.positions, outcomes.all_times())
        scored = _Scored(indices, *(column[indices] for column in columns))  # type: ignore[arg-type]
        versions = outcomes.versions[indices] if outcomes.versions else LabelColumn.blank(len(indices))
        alerts: list[Drift] = []
        at = 0
        while at < len(indices):
            owners = self._owners(versions[at : at + _STEP])
            step, first_number = (
                scored.select(slice(at, at + len(owners))),
                self.state.count.total.predictions,
            )
            self.state.count.add(step, self._period)
            for owner in np.unique(owners).tolist():
                own, total = np.flatnonzero(owners == owner), self.state.sums[owner]
                total.last_number, total.last_time = first_number + int(own[-1]), int(step.times[own[-1]])
                alerts += self._add(total, step.select(own))
            at += len(owners)
        return self._numbered(alerts)

    @property
    def has_too_many_versions(self) -> bool:
        last = self.state.last_untracked
        return last is not None and self.state.count.total.predictions - last <= _IDLE

    def statuses(self) -> tuple[VersionStatus, ...]:
        used = [total for total in self.state.sums if total.count.total.predictions]
        return tuple(map(self._status, sorted(used, key=lambda total: -total.last_number)))

    def _owners(self, versions: LabelColumn) -> Ints:
        """Each sample's place in `sums`. It stops before a later sample that may need a new place."""
        sums, number = self.state.sums, self.state.count.total.predictions
        if not sums:
            sums.append(VersionSum(None))
        usable = len(versions)
        if all(total.version != versions[0] for total in sums):
            oldest = min(sums[1:], key=lambda total: total.last_number, default=sums[0])
            if len(sums) <= MAX_VERSIONS:
                sums.append(VersionSum(versions[0]))
            elif (wait := oldest.last_number + _IDLE - number) <= 0:
                sums[sums.index(oldest)] = VersionSum(versions[0])
            else:
                usable = wait
        places = {total.version: place for place, total in enumerate(sums)}
        present, codes = np.unique(versions.codes[:usable], return_inverse=True)
        owners = np.array([places.get(name, -1) for name in LabelColumn(versions.names, present)])[codes]
        untracked = np.flatnonzero(owners < 0)
        if len(untracked) and untracked[0] > 0:
            return owners[: untracked[0]]
        if len(untracked):
            self.state.last_untracked = number + int(untracked[-1])
        return np.where(owners < 0, 0, owners)

    def _add(self, total: VersionSum, scored: _Scored) -> list[Drift]:
        alerts = []
        while len(scored.wrong):
            used = self._advance(total, scored) if self._budget else len(scored.wrong)
            total.count.add(scored.select(slice(used)), self._period)
            if self._budget and total.spent >= self._budget:
                alerts.append(self._alert(total, int(scored.indices[used - 1])))
                total.clear()
            scored = scored.select(slice(used, None))
        return alerts

    def _advance(self, total: VersionSum, scored: _Scored) -> int:
        """Runs the recursion until W reaches the budget or the samples end. Returns how many it used."""
        walk = total.spent + np.cumsum(scored.wrong * _ONE_ERROR - self._target)
        sums = walk - np.minimum.accumulate(np.minimum(walk, 0))
        reached = np.flatnonzero(sums >= self._budget)
        used = int(reached[0]) + 1 if len(reached) else len(sums)
        zeros = np.flatnonzero(sums[:used] == 0)
        if len(zeros):
            total.clear()
        total.spend(scored.select(slice(int(zeros[-1]) + 1 if len(zeros) else 0, used)))
        total.spent = int(sums[used - 1])
        return used

    def _alert(self, total: VersionSum, index: int) -> Drift:
        spending, everything = total.spending, total.count.total
        blamed = max(total.errors_by_class.items(), key=lambda item: item[1], default=("", 0))
        earlier, earlier_errors = (
            everything.predictions - spending.predictions,
            everything.errors - spending.errors,
        )
        since = None if spending.first_time == NO_TIME else spending.first_time
        return Drift(
            kind="budget",
            detector="budget",
            index=index,
            label=blamed[0],
            epoch=0,
            samples=spending.predictions,
            statistic=total.spent / _ONE_ERROR,
            threshold=self._budget / _ONE_ERROR,
            since_samples=spending.predictions,
            since_position=total.since_position,
            since_timestamp=since,
            model_version=total.version,
            error_before=round(earlier_errors / earlier, 6) if earlier >= _FEWEST_FOR_A_RATE else None,
            error_after=round(spending.errors / spending.predictions, 6),
            summary=summaries.budget_spent(
                version=total.version,
                excess=total.spent / _ONE_ERROR,
                target=self._target / _ONE_ERROR,
                since=summaries.since_when(since, spending.predictions),
                label=blamed[0],
                label_share=blamed[1] / max(spending.errors, 1),
            ),
        )

    def _numbered(self, alerts: list[Drift]) -> list[Drift]:
        """In the samples' order, each with the count of earlier budget alerts as its epoch."""
        first, self.state.alerts = self.state.alerts, self.state.alerts + len(alerts)
        in_order = sorted(alerts, key=lambda alert: alert.index)
        return [replace(alert, epoch=epoch) for epoch, alert in enumerate(in_order, first)]

    def _status(self, total: VersionSum) -> VersionStatus:
        recent, has_budget = total.count.recent, bool(self._budget)
        excess = recent.errors - recent.predictions * self._target / _ONE_ERROR
        is_timed = NO_TIME not in (recent.first_time, total.last_time) and total.last_time > recent.first_time
        days = (total.last_time - recent.first_time) / _DAY_MS
        return VersionStatus(
            version=total.version,
            predictions=total.count.total.predictions,
            errors=total.count.total.errors,
            error_rate=recent.errors / recent.predictions,
            spent=total.spent / _ONE_ERROR if has_budget else None,
            spent_share=total.spent / self._budget if has_budget else None,
            excess_per_thousand=1000 * excess / recent.predictions if has_budget else None,
            excess_per_day=excess / days if has_budget and is_timed else None,
            since_timestamp=None if total.spending.first_time == NO_TIME else total.spending.first_time,
            last_seen=None if total.last_time == NO_TIME else total.last_time,
        )
