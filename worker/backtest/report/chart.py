"""A class's curve as SVG paths. x counts buckets, y runs down from 0 to 100, and the page stretches both."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from cdm.status import Phase
from worker.backtest.curves import Curve, Curves

_HEADROOM = 1.12
# A rare class misses some buckets, and is drawn across them. A longer silence shows as a gap.
_BRIDGED = 6
# More alarms than this would hide the curve, so they are counted in bars above it.
CROWD = 30
_BARS = 100
# The error is drawn in steps of about this many predictions or more: fewer would show mostly chance.
_STEP_PREDICTIONS, _MOST_STEPS = 100, 128


@dataclass(frozen=True)
class Bars:
    path: str
    most: int  # alarms in the tallest


@dataclass(frozen=True)
class ErrorRateChart:
    path: str
    top: float


@dataclass(frozen=True)
class Chart:
    width: float
    statistic: str
    threshold: str
    learning: str
    held: str
    confirming: str
    dismissals: str
    alarms: str
    crowd: Bars | None  # in place of `alarms` and `pins`
    errors: ErrorRateChart | None
    pins: list[float]  # each alarm's place, in percent of the width
    level: float | None  # the highest threshold
    level_at: float  # in percent from the top


def draw(curve: Curve, axis: Curves) -> Chart:
    level = float(curve.thresholds.max())
    top = _HEADROOM * max(level, float(curve.peaks.max())) or 1.0
    peaks, thresholds = (
        np.rint(100 - 100 * part / top).astype(int) for part in (curve.peaks, curve.thresholds)
    )
    idle = curve.phases["learning"] | curve.phases["held"] | curve.phases["confirming"]
    runs = list(_runs(curve.thresholds > 0, idle, _BRIDGED))
    places = [(place + 0.5) / axis.width for place in curve.alarms]
    width = axis.length / axis.width
    crowd = bars(places, width) if len(places) > CROWD else None
    return Chart(
        width=round(width, 2),
        statistic="".join(f"M{run[0]} 100{_steps(run, peaks)}V100z" for run in runs),
        threshold="".join(f"M{run[0]} {thresholds[run[0]]}{_steps(run, thresholds)}" for run in runs),
        learning=_bands(curve, "learning"),
        held=_bands(curve, "held"),
        confirming=_bands(curve, "confirming"),
        dismissals="".join(f"M{bucket + 0.5:g} 0V16" for bucket in np.flatnonzero(curve.dismissed)),
        alarms="" if crowd else ticks(places),
        crowd=crowd,
        errors=_errors(curve) if curve.predicted.any() else None,
        pins=[] if crowd else [round(100 * place / width, 2) for place in places],
        level=level or None,
        level_at=round(100 - 100 * level / top, 1),
    )


def ticks(places: list[float]) -> str:
    """Upright lines. Those that would fall on each other are drawn once."""
    return "".join(f"M{x:g} 0V100" for x in sorted({round(2 * place) / 2 for place in places}))


def bars(places: list[float], width: float) -> Bars:
    counts, edges = np.histogram(np.clip(places, 0, width), _BARS, (0, width))
    most, thickness = int(counts.max()), 0.8 * width / _BARS
    tops = 100 - np.ceil(100 * counts / most).astype(int)
    return Bars(
        "".join(f"M{edges[i]:.4g} 100V{tops[i]}h{thickness:.3g}V100z" for i in np.flatnonzero(counts)), most
    )


def _errors(curve: Curve) -> ErrorRateChart:
    used = np.flatnonzero(curve.predicted)
    totals = np.cumsum(curve.predicted[used], dtype=np.float64)
    count = min(max(1, totals[-1] // _STEP_PREDICTIONS), _MOST_STEPS)
    _, steps = np.unique((totals - 1) * count // totals[-1], return_inverse=True)
    rates = np.zeros(len(curve.predicted))
    rates[used] = (np.bincount(steps, curve.wrong[used]) / np.bincount(steps, curve.predicted[used]))[steps]
    top = next(top for top in (0.01, 0.02, 0.05, 0.1, 0.2, 0.3, 0.5, 0.75, 1) if rates.max() <= top)
    heights = np.rint(100 - 100 * rates / top).astype(int)
    runs = _runs(curve.predicted > 0, np.zeros(len(rates), np.bool_), _BRIDGED)
    return ErrorRateChart("".join(f"M{run[0]} 100{_steps(run, heights)}V100z" for run in runs), top)


def _runs(used: NDArray[np.bool_], breaks: NDArray[np.bool_], bridged: int) -> Iterator[list[int]]:
    """The used buckets, in stretches with no long gap and no break between two of them."""
    at = np.flatnonzero(used)
    broken = np.cumsum(breaks & ~used)[at]
    cuts = np.flatnonzero((np.diff(at) > bridged + 1) | (np.diff(broken) > 0)) + 1
    return (run.tolist() for run in np.split(at, cuts) if len(run))


def _steps(run: list[int], heights: NDArray[np.int_]) -> str:
    path, before = [], None
    for bucket, height in zip(run, heights[run].tolist(), strict=True):
        if height != before:
            path.append(f"H{bucket}V{height}")
        before = height
    return f"{''.join(path)}H{run[-1] + 1}"


def _bands(curve: Curve, phase: Phase) -> str:
    others = np.any([arrived for name, arrived in curve.phases.items() if name != phase], axis=0)
    runs = _runs(curve.phases[phase], others, len(others))
    return "".join(f"M{run[0]} 0H{run[-1] + 1}V100H{run[0]}z" for run in runs)
