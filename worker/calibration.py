"""Turns a sample rate and a false-alarm interval into an ARL0 and its thresholds."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass

from cdm.durations import NUMBER, seconds_in, spoken
from cdm.engine.layout import ERRORS, PARTS, TREE
from cdm.engine.threshold_tables import shares, thresholds_for
from cdm.method import MAX_ARL0, MAX_FEATURES, MIN_ARL0
from cdm.thresholds import Thresholds
from cdm.thresholds.statistic import Statistic
from worker.errors import UserError
from worker.settings import Settings

_RATE = re.compile(rf"({NUMBER})([kM]?) */ *(.+)")


@dataclass(frozen=True)
class Calibration:
    arl0: float
    rate: float | None  # samples a second, of all classes together
    interval: float | None  # mean seconds between false alarms
    thresholds: dict[str, Thresholds]  # by part of the detector, as an alert's `detector` names it
    notes: list[str]


def calibrate(
    settings: Settings, rate: str | None, every: str | None, progress: Callable[[float], None]
) -> Calibration:
    """Finds the ARL0 for `every`, or takes that of the settings, and caches the thresholds for a worker."""
    if every is not None and rate is None:
        raise UserError("--false-alarm-every needs --rate, such as --rate 500/s")
    stride = 1 if settings.stride == "auto" else settings.stride
    arl0, per_second, interval = settings.arl0, None, None
    if rate is not None:
        per_second = read_rate(rate)
        if every is not None:
            arl0 = _arl0(per_second / stride, read_interval(every))
        interval = arl0 * stride / per_second
    thresholds = _thresholds(settings, arl0, progress)
    return Calibration(arl0, per_second, interval, thresholds, _notes(settings, thresholds, rate is not None))


def read_rate(text: str) -> float:
    """Reads a rate in samples a second from `500/s`, `1.2M/day` or `40/5m`."""
    if (match := _RATE.fullmatch(text.strip())) and (seconds := seconds_in(match[3])):
        rate = float(match[1]) * {"": 1, "k": 1e3, "M": 1e6}[match[2]] / seconds
        if 1e-12 <= rate <= 1e12:
            return rate
    raise UserError(
        f"--rate is {text!r}: give a number above 0 and a unit, such as 500/s, 20/min or 1.2M/day"
    )


def read_interval(text: str) -> float:
    """Reads a duration in seconds from `1h`, `1h30m`, `2 weeks` or `day`."""
    if seconds := seconds_in(text.strip()):
        return seconds
    raise UserError(
        f"--false-alarm-every is {text!r}: give a time above 0, such as 90m, 12h, 7d, 2w, 6mo or 1y"
    )


def _arl0(monitored_per_second: float, interval: float) -> float:
    arl0 = round(monitored_per_second * interval, 0)
    if arl0 < MIN_ARL0:
        raise UserError(
            f"that is an ARL0 of {arl0:g}, and the least is {MIN_ARL0}: "
            f"at this rate, a false alarm every {spoken(MIN_ARL0 / monitored_per_second)} or rarer"
        )
    if arl0 > MAX_ARL0:
        raise UserError(
            f"that is an ARL0 of {arl0:.3g}, and the most is 1e9: at this rate, a false alarm every "
            f"{spoken(MAX_ARL0 / monitored_per_second)}; for rarer ones, monitor fewer samples with --stride"
        )
    return arl0


def _thresholds(settings: Settings, arl0: float, progress: Callable[[float], None]) -> dict[str, Thresholds]:
    method, features, predictions = settings.method, settings.features, settings.prediction_field is not None
    width = len(features) if isinstance(features, tuple) else features or 1
    # The tables depend on the number of features. Those for the most and the fewest cover every number.
    thresholds_for(method, arl0, MAX_FEATURES, progress, predictions)
    found: dict[str, Thresholds] = {}
    parts = shares(method, arl0, width, predictions)
    for p, table in zip(parts, thresholds_for(method, arl0, width, progress, predictions), strict=True):
        if features or p in (TREE, ERRORS):
            found.setdefault(PARTS[p].name, table)
    return found


def _notes(settings: Settings, thresholds: dict[str, Thresholds], timed: bool) -> list[str]:
    notes = []
    if settings.stride == "auto" and timed:
        notes.append("stride=auto may skip samples, so false alarms may be rarer than this.")
    if settings.method.confirms:
        notes.append("A window or min_shift dismisses most alarms, so false alerts will be rarer than this.")
    if "qt-ewma" not in thresholds:
        return notes
    if settings.detector != "qt-ewma" and not settings.features:
        whose = "scan's" if settings.detector == "combined" else "ranks'"
        notes.append(f"The {whose} thresholds depend on the number of features: give --features to see them.")
    ceiling = Statistic.ewma(settings.reference_size, settings.bins, settings.lam).ceiling(math.inf)
    if settings.detector != "ranks" and thresholds["qt-ewma"].values.max() > 0.8 * ceiling:
        notes.append(
            f"QT-EWMA cannot exceed {ceiling:.4g} with these settings, so it will miss all but the largest "
            "changes. Lower lam or the ARL0, or raise reference_size or bins."
        )
    return notes
