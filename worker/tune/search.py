"""Finds the most sensitive settings whose replays stay within the allowed alerts."""

import bisect
import dataclasses
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.stats import poisson

from cdm.durations import spelled
from cdm.engine.comparison import chance_shift
from cdm.method import MAX_ARL0, MAX_WINDOW_SECONDS, Window
from worker.backtest.plan import Progress
from worker.tune.allowance import Allowance
from worker.tune.cycles import FEWEST_REPEATS
from worker.tune.loading import LoadedHistory
from worker.tune.replay import Candidate, ReplayedAlert, replay

STEP = 0.05
LARGEST_SHIFT = 0.6
"""The highest min_shift, about 1.7σ. A larger change should alert however few alerts are allowed."""

_FEWEST_WINDOWS = 6
_DURATIONS = (
    *(1, 2, 5, 10, 30),
    *(60 * minutes for minutes in (1, 2, 5, 10, 30, 60, 120, 360, 720)),
    *(86_400 * days for days in (1, 2, 4, 7, 14, 28, 56, 91, 182, 365, 730, 1461, 2922)),
)
# With fewer allowed alerts than _STEADY, a count depends on the seed and on where the windows start, so it is
# averaged over _REPLAYS replays.
_STEADY = 20
_REPLAYS = 4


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
    confirming = Candidate(dataclasses.replace(plain.method, min_shift=STEP), plain.arl0)
    real = [alert.drift.label for alert in replay(history, history.samples, confirming).alerts]
    are_few = len(real) <= allowance.alerts / 2 or len(real) == len(set(real))
    return are_few and len(alerts) <= by_chance + 2 * len(real)


class Search:
    """Weighs how large a change must be against how late it is heard of: a step of strictness costs 1."""

    def __init__(
        self, history: LoadedHistory, allowance: Allowance, plain: Candidate, cycles: Sequence[float]
    ) -> None:
        self._history, self._allowance, self._plain, self._cycles = history, allowance, plain, cycles
        self._busiest = history.counts.max() / history.total
        self._steps = _steps(plain, history.samples.rows.shape[1])
        self._replays = 1 if allowance.alerts >= _STEADY else _REPLAYS

    def best(self, window: Window, progress: Progress) -> SearchResult:
        """Of all windows, or with the one given."""
        windows: dict[Window, float] = self._windows() if window is None else {window: self._length(window)}
        longest, strictest = max(windows, key=windows.__getitem__), len(self._steps) - 1
        found = self._cheapest(windows, None, progress)
        is_enough = found is not None
        if found is None:
            # Ask for no fewer alerts than the bluntest settings give: the rest would buy nothing.
            runs = [self._run(longest, windows[longest], strictest, k) for k in range(self._replays)]
            allowed = max(1.2 * sum(map(len, runs)) / len(runs), self._allowed(windows[longest]))
            found = self._cheapest(windows, allowed, progress)
        window, step = found or (longest, strictest)
        alternatives = [self._candidate(window, step - 1)] if step else []
        if shorter := [each for each, length in windows.items() if length < 0.7 * windows[window]]:
            alternatives.append(self._candidate(max(shorter, key=windows.__getitem__), step))
        # What a short history lacks, the future may hold.
        step = min(step + self._allowance.is_short, strictest)
        return SearchResult(self._candidate(window, step), windows[window], is_enough, tuple(alternatives))

    def _cheapest(
        self, windows: dict[Window, float], allowed: float | None, progress: Progress
    ) -> tuple[Window, int] | None:
        """Long windows come first, as they are quick to replay. A shorter one is tried only to beat them."""
        best, least = None, math.inf
        for done, (window, length) in enumerate(sorted(windows.items(), key=lambda item: -item[1])):
            progress(done / len(windows))

            def passes(step: int, window: Window = window, length: float = length) -> bool:
                return self._passes(window, length, step, allowed)

            cost = self._cost(length)
            last = math.floor(min(least - cost + 0.01, len(self._steps) - 1))
            if last >= 0 and passes(last):
                step = bisect.bisect_left(range(last), True, key=passes)
                best, least = (window, step), cost + step
        return best

    def _cost(self, length: float) -> float:
        """1 for each doubling and each cycle that it cuts, and more as it nears the time between alerts."""
        cut = sum(not _is_multiple(length, cycle) for cycle in self._cycles)
        return math.log2(length) + cut + 2 * min(length / self._allowance.every, 2)

    def _passes(self, window: Window, length: float, step: int, allowed: float | None) -> bool:
        allowance, runs = self._allowance, self._replays
        most = self._allowed(length) if allowed is None else allowed
        alerts: list[ReplayedAlert] = []
        for k in range(runs):
            alerts += self._run(window, length, step, k, runs * most - len(alerts))
            if len(alerts) > runs * most:
                return False
        # The future is most like the end of the history, so a calm start may not pay for that.
        late = sum(alert.place > self._history.samples.places[-1] - allowance.span / 3 for alert in alerts)
        return allowed is not None or late / runs <= max(allowance.alerts / 2, 1)

    def _allowed(self, length: float) -> float:
        """The count that, with its standard error added, is what the budget gives after a first window."""
        due = max(self._allowance.span - length, 0) / self._allowance.every
        return (math.sqrt(due + 0.25) - 0.5) ** 2

    def _run(
        self, window: Window, length: float, step: int, k: int, most: float = math.inf
    ) -> list[ReplayedAlert]:
        samples, (method, arl0) = self._history.samples, self._candidate(window, step)
        start = np.searchsorted(samples.places, samples.places[0] + length * k / _REPLAYS)
        candidate = Candidate(dataclasses.replace(method, seed=method.seed ^ k), arl0)
        return replay(self._history, samples.select(slice(start, None)), candidate, most).alerts

    def _candidate(self, window: Window, step: int) -> Candidate:
        method, arl0 = self._steps[step]
        return Candidate(dataclasses.replace(method, window=window), arl0)

    def _windows(self) -> dict[Window, float]:
        """From the time that the commonest class takes to fill a reference, to a sixth of the history."""
        span, size = self._allowance.span, self._plain.method.reference_size
        shortest = span * size / np.bincount(self._history.samples.classes).max()
        ladder = _DURATIONS if self._allowance.is_timed else [shortest * 2**k for k in range(40)]
        lengths = [length for length in ladder if shortest <= length <= span / _FEWEST_WINDOWS]
        for cycle in self._cycles:
            whole = cycle * math.ceil(shortest / cycle)
            lengths += [whole * k for k in (1, 2, 4) if whole * k <= span / _FEWEST_WINDOWS]
            lengths += [whole] * (whole <= 1.1 * span / FEWEST_REPEATS)
        windows = map(self._window, lengths or [min(ladder, key=lambda length: abs(length - shortest))])
        return {window: self._length(window) for window in windows}

    def _window(self, length: float) -> Window:
        if self._allowance.is_timed:
            return spelled(min(max(round(length), 1), MAX_WINDOW_SECONDS))
        return max(round(length * self._busiest), 1)

    def _length(self, window: Window) -> float:
        method, allowance = dataclasses.replace(self._plain.method, window=window), self._allowance
        if method.window_ms:
            return method.window_ms / 1000
        return float(method.window_samples / self._busiest * allowance.span / self._history.total)


def _steps(plain: Candidate, width: int) -> list[Candidate]:
    """Ever stricter. A rise in errors has no least size, so there the ARL0 is what can be raised."""
    method, arl0 = plain
    if method.alert_on == "errors":
        return [Candidate(method, each) for each in sorted({min(arl0 * 10**k, MAX_ARL0) for k in range(5)})]
    first = math.ceil(chance_shift(method.reference_size, width + 1) / STEP - 0.1)
    steps = range(first, max(first, round(LARGEST_SHIFT / STEP)) + 1)
    return [Candidate(dataclasses.replace(method, min_shift=round(STEP * k, 2)), arl0) for k in steps]


def _is_multiple(length: float, cycle: float) -> bool:
    repeats = length / cycle
    return repeats > 8 or (repeats > 0.9 and abs(repeats - round(repeats)) < 0.05)
