"""Watches a class's error rate, upwards only, from its first prediction.

If e of the n samples so far, this one included, are errors, p is uniform in the top e/n of the interval for
an error and in the rest otherwise. That is a conformal p-value, exactly uniform and independent.

The part needs no reference, so it has no model, and runs while the class is still learning.

running:    four pairs of counts (predictions, errors): the baseline, the monitored samples, the confirming
            window and its later half; 8 CUSUM charts; two trails of the monitored samples, which hold their
            positions and the number of errors before each
constants:  the charts' constants
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import betainc

from cdm.arrays import Floats
from cdm.kernels.compiled import hot_kernel
from cdm.kernels.ordering import FOR_ERRORS, uniform
from cdm.kernels.span import span
from cdm.method import Method
from cdm.parts import charts, trail
from cdm.parts.charts import NARROW, Alternative, Design, advance_narrow, highest
from cdm.parts.part import Part, PartState
from cdm.thresholds import Progress, Thresholds

DESIGN = Design(
    [
        *(Alternative("shift", size) for size in (0.12, 0.3, 0.6, 1.2, 2.2)),
        *(Alternative("mass", share) for share in (0.01, 0.06, 0.3)),
    ]
)
BASELINE, WATCHED, WINDOW, LATER_HALF, _CHARTS = range(0, 10, 2)
_POSITIONS = _CHARTS + NARROW // 2
_EARLIER = _POSITIONS + trail.SIZE
SIZE = _EARLIER + trail.SIZE
TIME_TRAILS = 2
# How often chance alone may confirm a rise.
_CHANCE = 0.01


class ErrorCounts(NamedTuple):
    predictions: float
    errors: float

    @property
    def rate(self) -> float | None:
        return round(self.errors / self.predictions, 6) if self.predictions else None


@hot_kernel
def count(running: Floats, pair: int, error: int) -> None:
    running[pair] += 1
    running[pair + 1] += error


@hot_kernel
def step(running: Floats, constants: Floats, error: int, row: int, salt: int, position: int) -> float:
    watched = int(running[WATCHED])
    trail.mark(span(running, _POSITIONS, _EARLIER), watched, position)
    trail.mark(span(running, _EARLIER, SIZE), watched, running[WATCHED + 1])
    count(running, BASELINE, error)
    count(running, WATCHED, error)
    n, e, v = running[BASELINE], running[BASELINE + 1], uniform(salt, row, FOR_ERRORS)
    bank = span(running, _CHARTS, _POSITIONS).view(np.int32)
    if 0 < e < n:  # otherwise p is pure noise, and could only raise a false alarm
        advance_narrow(bank, 0, constants.view(np.int32), (n - e + v * e if error else v * (n - e)) / n)
    return highest(bank)


@hot_kernel
def mark_time(running: Floats, times: Floats, time: int, seen: int) -> None:
    """Records the time of the prediction that `step` takes next, and its sample number in the class.

    `times` is TIME_TRAILS trails. The number orders the samples within one packed record.
    """
    watched = int(running[WATCHED])
    trail.mark(span(times, 0, trail.SIZE), watched, time)
    trail.mark(span(times, trail.SIZE, len(times)), watched, seen)


def tally(running: Floats, pair: int) -> ErrorCounts:
    """One of the four pairs of counts."""
    return ErrorCounts(*running[pair : pair + 2].tolist())


def overall(running: Floats) -> ErrorCounts:
    """The counts of the whole epoch: the baseline and the open window."""
    return ErrorCounts(*(running[BASELINE : BASELINE + 2] + running[WINDOW : WINDOW + 2]).tolist())


def onset(running: Floats, times: Floats) -> tuple[int, int, int, int]:
    """After an alarm, the predictions since the change, and the first one's number, position and time."""
    age = DESIGN.read_highest(running[_CHARTS:_POSITIONS]).samples
    samples, at = trail.nearest(running[_POSITIONS:], max(int(running[WATCHED]), 1), age)
    return samples, int(times[trail.SIZE + at]), math.floor(running[_POSITIONS + at]), int(times[at])


def split_at(running: Floats, times: Floats, position: int, seen: int) -> tuple[ErrorCounts, ErrorCounts]:
    """The baseline's predictions before the class's sample number `seen`, at `position`, and from it on."""
    watched, baseline = tally(running, WATCHED), tally(running, BASELINE)
    steps, places = trail.marked(int(watched.predictions))
    positions, numbers = running[_POSITIONS + places], times[trail.SIZE + places]
    is_earlier_in_record = (positions == position) & (numbers != trail.UNKNOWN) & (numbers < seen)
    later = np.flatnonzero((positions >= position) & ~is_earlier_in_record)
    if not len(later):
        return baseline, ErrorCounts(0, 0)
    since = ErrorCounts(
        watched.predictions - int(steps[later[0]]),
        watched.errors - float(running[_EARLIER + places[later[0]]]),
    )
    return ErrorCounts(baseline.predictions - since.predictions, baseline.errors - since.errors), since


def window_has_risen(running: Floats, most: int) -> bool:
    """Whether errors are above the baseline both in the confirming window and in its later half.

    The samples that raised the alarm count towards the baseline, since they were picked for being bad.
    """
    baseline = tally(running, BASELINE)
    return all(has_risen(baseline, tally(running, pair), most) for pair in (WINDOW, LATER_HALF))


def has_risen(before: ErrorCounts, after: ErrorCounts, most: int) -> bool:
    """Whether the rate `after` is higher than `before` beyond chance.

    Errors come in runs, so `after` counts as no more than `most` independent samples.
    """
    if not before.predictions or not after.predictions:
        return False
    size = 1 / (1 / min(after.predictions, most) + 1 / before.predictions)
    errors = size * after.errors / after.predictions
    usual = (before.errors + 0.5) / (before.predictions + 1)
    return errors > 0 and round(float(betainc(errors, size - errors + 1, usual)), 9) < _CHANCE


def restart_from(running: Floats, baseline: ErrorCounts) -> None:
    """Resets every counter except the baseline, which becomes `baseline`."""
    running[:] = 0
    running[BASELINE : BASELINE + 2] = baseline
    quieten(running)


def drop_window(running: Floats) -> None:
    """Resets the counts of the confirming window."""
    running[WINDOW:_CHARTS] = 0


def quieten(running: Floats) -> None:
    """Resets the charts, and keeps the counts."""
    DESIGN.banks(running[_CHARTS:_POSITIONS])[:] = DESIGN.floors


class Errors(Part):
    name = "errors"

    def constants(self, method: Method) -> Floats:
        return DESIGN.constants

    def is_running(self, state: PartState) -> bool:
        running = state.running
        if len(running) != SIZE or not trail.is_trail(running[_POSITIONS:]):
            return False
        predictions, errors = running[:_CHARTS].reshape(-1, 2).T
        counted = ((errors >= 0) & (errors <= predictions) & (predictions <= 2**53)).all()
        return bool(counted) and DESIGN.are_charts(running[_CHARTS:_POSITIONS])

    def thresholds(self, method: Method, width: int, arl0: float, progress: Progress | None) -> Thresholds:
        return charts.threshold(arl0)
