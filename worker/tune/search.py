"""Finds the most sensitive settings of the class monitors whose replays stay within the allowed alerts."""

import bisect
import dataclasses
import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.stats import poisson

from cdm.engine.comparison import chance_shift
from cdm.method import MAX_ARL0, Window
from worker.backtest.plan import Progress
from worker.tune.allowance import Allowance
from worker.tune.loading import LoadedHistory
from worker.tune.replay import Candidate, ReplayedAlert, replay
from worker.tune.windows import SHIFT_STEP, WindowOption

LARGEST_SHIFT = 0.6
"""The highest min_shift, about 1.7σ. A larger change should alert however few alerts are allowed."""

# With fewer allowed alerts than _STEADY, a count depends on the seed and on where the windows start, so it is
# averaged over _REPLAYS replays.
_STEADY = 20
_REPLAYS = 4
# Replays overturn the ranking of two windows only by this many steps, which chance does not explain.
_MARGIN = 3


@dataclass(frozen=True)
class SearchResult:
    candidate: Candidate
    length: float = 0.0  # of the window, on the allowance's axis
    is_enough: bool = True  # False if even the strictest settings raise too many alerts
    alternatives: tuple[Candidate, ...] = ()  # a step less strict, and with the next shorter window


def needs_no_window(history: LoadedHistory, allowance: Allowance, plain: Candidate) -> bool:
    """Whether a replay without a window raises only the expected false alarms and a few real changes."""
    by_chance = poisson.ppf(0.999, history.total / plain.arl0)
    most = by_chance + 2 * max(allowance.alerts / 2, len(history.labels))
    alerts = replay(history, history.samples, plain, most).alerts
    if not alerts or len(alerts) > most:
        return not alerts
    # A false alarm is hardly ever confirmed, so the alerts of a confirming replay are the real changes.
    confirming = Candidate(dataclasses.replace(plain.method, min_shift=SHIFT_STEP), plain.arl0)
    real = [alert.drift.label for alert in replay(history, history.samples, confirming).alerts]
    are_few = len(real) <= allowance.alerts / 2 or len(real) == len(set(real))
    return are_few and len(alerts) <= by_chance + 2 * len(real)


@dataclass(frozen=True)
class Search:
    """Finds a window and the least strict *step* for it: the lowest min_shift or, for errors alone, ARL0."""

    history: LoadedHistory
    allowance: Allowance
    plain: Candidate
    """The settings to start from, which have no window."""
    breaks: bool
    model_alerts: Callable[[Window], Sequence[ReplayedAlert]]
    """The model monitor's alerts under a window. They count among the allowed alerts."""

    def best(self, options: Sequence[WindowOption], progress: Progress) -> SearchResult:
        """`options` come best first."""
        longest, strictest = max(options, key=lambda option: option.length), len(self._steps) - 1
        found = self._cheapest(options, None, progress)
        is_enough = found is not None
        if found is None:
            # No setting is strict enough. Accept about as many alerts as the strictest one raises.
            runs = [self._replay(longest, strictest, k) for k in range(self._replays)]
            allowed = max(1.2 * sum(map(len, runs)) / len(runs), self._allowed(longest))
            found = self._cheapest(options, allowed, progress)
        option, step = found or (longest, strictest)
        alternatives = [self._candidate(option, step - 1)] if step else []
        if shorter := [other for other in options if other.length < 0.7 * option.length]:
            alternatives.append(self._candidate(max(shorter, key=lambda other: other.length), step))
        # A short history may lack the rough spells that will come, so go one step stricter.
        step = min(step + self.allowance.is_short, strictest)
        return SearchResult(self._candidate(option, step), option.length, is_enough, tuple(alternatives))

    def _cheapest(
        self, options: Sequence[WindowOption], allowed: float | None, progress: Progress
    ) -> tuple[WindowOption, int] | None:
        """The first window that passes at some step, unless a later one costs clearly less."""
        best, cost_to_beat = None, math.inf
        for done, option in enumerate(options):
            progress(done / len(options))
            passes = functools.partial(self._passes, option, allowed)
            last = math.floor(min(cost_to_beat - option.cost, len(self._steps) - 1))
            if last >= 0 and passes(last):
                step = bisect.bisect_left(range(last), True, key=passes)
                best, cost_to_beat = (option, step), option.cost + step - _MARGIN
        return best

    def _passes(self, option: WindowOption, allowed: float | None, step: int) -> bool:
        """Whether the replays raise no more alerts on average than `allowed`, or than the allowance."""
        most = self._replays * (self._allowed(option) if allowed is None else allowed)
        alerts: list[ReplayedAlert] = []
        for k in range(self._replays):
            alerts += self._replay(option, step, k, most - len(alerts))
            if len(alerts) > most:
                return False
        # The end of the history says most about the future, so its last third must pass on its own too.
        last_third = self.history.samples.places[-1] - self.allowance.span / 3
        late = sum(alert.place > last_third for alert in alerts) / self._replays
        return allowed is not None or late <= max(self.allowance.alerts / 2, 1)

    def _allowed(self, option: WindowOption) -> float:
        """The alerts that are left for the class monitors once the model monitor has had its own."""
        return max(self.allowance.with_margin(option.length) - len(self.model_alerts(option.window)), 0)

    def _replay(self, option: WindowOption, step: int, k: int, most: float = math.inf) -> list[ReplayedAlert]:
        """Each replay `k` has its own seed, and starts at another point of the first window."""
        samples, (method, arl0) = self.history.samples, self._candidate(option, step)
        start = np.searchsorted(samples.places, samples.places[0] + option.length * k / _REPLAYS)
        candidate = Candidate(dataclasses.replace(method, seed=method.seed ^ k), arl0)
        return replay(self.history, samples.select(slice(start, None)), candidate, most).alerts

    def _candidate(self, option: WindowOption, step: int) -> Candidate:
        method, arl0 = self._steps[step]
        return Candidate(dataclasses.replace(method, window=option.window, breaks=self.breaks), arl0)

    @property
    def _replays(self) -> int:
        return 1 if self.allowance.alerts >= _STEADY else _REPLAYS

    @functools.cached_property
    def _steps(self) -> list[Candidate]:
        """The settings to try, least strict first. Errors have no min_shift, so their ARL0 rises."""
        method, arl0 = self.plain
        if method.alert_on == "errors":
            return [
                Candidate(method, each) for each in sorted({min(arl0 * 10**k, MAX_ARL0) for k in range(5)})
            ]
        by_chance = chance_shift(method.reference_size, self.history.samples.rows.shape[1] + 1)
        first = math.ceil(by_chance / SHIFT_STEP - 0.1)
        shifts = [
            round(SHIFT_STEP * k, 2) for k in range(first, max(first, round(LARGEST_SHIFT / SHIFT_STEP)) + 1)
        ]
        return [Candidate(dataclasses.replace(method, min_shift=shift), arl0) for shift in shifts]
