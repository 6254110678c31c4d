"""The number of alerts that `--alert-every` allows, and the axis that it is measured on: time, or rows."""

import dataclasses
import math
import re
from dataclasses import dataclass

import numpy as np

from cdm.arrays import Floats, Ints
from cdm.durations import NUMBER, seconds_in, spoken
from cdm.method import MAX_ARL0, MIN_ARL0
from cdm.model.choice import rounded_up
from cdm.samples import Outcomes
from cdm.times import NO_TIME
from cdm.wording import spoken_time
from worker.calibration import read_rate
from worker.errors import UserError
from worker.tune.loading import LoadedHistory, ReplayBatch

_ROWS = re.compile(rf"({NUMBER}) *(?:rows?|samples?)?")
_IN_ORDER = 0.9  # the least correlation between the order of the rows and that of their times


@dataclass(frozen=True)
class AlertEvery:
    """`--alert-every` in seconds or in rows, and `--rate` in rows a second."""

    seconds: float | None
    rows: float | None
    rate: float | None


@dataclass(frozen=True)
class Allowance:
    """One alert is allowed in each `every`, over a history of length `span`.

    Lengths and places are in seconds if `is_timed`, and otherwise in rows of all classes together.
    """

    every: float
    span: float
    rows: float  # the number of rows in `every`
    rate: float | None  # rows a second
    is_timed: bool
    is_disordered: bool = False  # there are times, but the rows do not follow them

    @property
    def alerts(self) -> float:
        """How many alerts the whole history may raise."""
        return self.span / self.every

    def with_margin(self, learning: float = 0) -> float:
        """How many alerts a replay may raise after a length of `learning`, with room left for chance.

        This is the count n for which n plus its standard error, √n, is the allowed number.
        """
        return (math.sqrt(max(self.span - learning, 0) / self.every + 0.25) - 0.5) ** 2

    def arl0(self, kinds: int) -> float:
        """The ARL0 at which so many kinds of alert together give at most one false alert in `every`."""
        return min(max(rounded_up(kinds * self.rows), MIN_ARL0), MAX_ARL0)

    @property
    def interval(self) -> str:
        return self.say(self.every)

    @property
    def is_short(self) -> bool:
        return self.alerts < 1.5

    def say(self, length: float) -> str:
        if self.is_timed:
            return spoken(length)
        return spoken(length / self.rate) if self.rate else f"{length:,.0f} rows"

    def say_place(self, place: float) -> str:
        return spoken_time(round(1000 * place)) if self.is_timed else f"sample {place:,.0f}"


def read_alert_every(every: str, rate: str | None) -> AlertEvery:
    counted = _ROWS.fullmatch(every.strip())
    amount = float(counted[1]) if counted else seconds_in(every.strip())
    if not amount or not 1 <= amount <= 1e15:
        raise UserError(
            f"--alert-every is {every!r}: give a time such as 12h, 30d or 1y, "
            "or a number of rows such as 5000"
        )
    per_second = None if rate is None else read_rate(rate)
    return AlertEvery(None, amount, per_second) if counted else AlertEvery(amount, None, per_second)


def place_on_axis(
    history: LoadedHistory, request: AlertEvery, source: str
) -> tuple[LoadedHistory, Allowance]:
    """Places the samples by time if `--alert-every` is a time and no `--rate` is given, else by row."""
    total = history.total
    if request.seconds is None or request.rate:
        rows = request.rows or (request.seconds or 0) * (request.rate or 0)
        return history, Allowance(rows, total, rows, request.rate, is_timed=False)
    samples = history.samples
    times = _plausible_seconds(samples)
    known = times[~np.isnan(times)]
    if 2 * len(known) < len(times) or not (span := float(np.ptp(known))):
        lack = "no times" if not len(known) else "too few times, or times that do not advance,"
        raise UserError(
            f"--alert-every is a time, and {source} has {lack} to measure it by: name them with "
            "--time-field, say how fast the rows come (--rate 48/day), or count in rows (--alert-every 5000)"
        )
    rate, groups = total / span, samples.by_class()
    rows = rate * request.seconds
    if not _are_in_order(times[groups[0]]):
        return history, Allowance(rows, total, rows, rate, is_timed=False, is_disordered=True)
    samples = _in_time(samples, times, groups)
    opening = samples
    if history.is_thinned:
        opening = _in_time(history.opening, _plausible_seconds(history.opening), history.opening.by_class())
    outcomes = history.outcomes
    if not _are_in_order(seconds := _plausible_seconds(outcomes)):
        outcomes = outcomes.select(np.argsort(seconds, kind="stable"))
    timed = dataclasses.replace(history, samples=samples, opening=opening, outcomes=outcomes)
    return timed, Allowance(request.seconds, span, rows, rate, is_timed=True)


def _plausible_seconds(samples: Outcomes) -> Floats:
    """The samples' times in seconds, with NaN for a time that is absent or far from all the others."""
    seconds = np.where(samples.all_times() == NO_TIME, np.nan, samples.all_times() / 1000)
    if np.isnan(seconds).all():
        return seconds
    low, high = np.nanquantile(seconds, [0.1, 0.9])
    return np.where(np.abs(seconds - (low + high) / 2) <= 2 * (high - low), seconds, np.nan)


def _are_in_order(times: Floats) -> bool:
    known = times[~np.isnan(times)]
    if len(known) < 3 or not np.ptp(known):
        return False
    return bool(np.corrcoef(np.argsort(known, kind="stable"), np.arange(len(known)))[0, 1] > _IN_ORDER)


def _in_time(samples: ReplayBatch, times: Floats, groups: list[Ints]) -> ReplayBatch:
    """Interleaves the classes by time, in case the file is sorted by class. Each keeps its own order."""
    known = times[~np.isnan(times)]
    places = np.full(len(samples), known.min(initial=math.inf) if len(known) else 0.0)
    for group in groups:
        if len(timed := np.flatnonzero(~np.isnan(times[group]))):
            places[group] = np.interp(np.arange(len(group)), timed, np.sort(times[group][timed]))
    return dataclasses.replace(samples, places=places).select(np.argsort(places, kind="stable"))
