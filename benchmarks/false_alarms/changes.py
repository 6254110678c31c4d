"""How soon each detector finds a small change in one feature, beside a CUSUM that knows the change."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numba
import numpy as np
from numpy.random import Generator

from benchmarks.false_alarms.delays import DETECTORS
from benchmarks.false_alarms.report import Report, seed_of
from benchmarks.false_alarms.streams import COLOURS, Array
from cdm import CDM, Drift
from cdm.values import feature_value

ARL0, WIDTH, WAIT = 1e6, 8, 5_000


class Change(NamedTuple):
    after: Callable[[Array, Generator], Array]
    most: float
    """The longest median delay that `ranks` may have."""
    law: tuple[float, float] | None = None
    """The new mean and standard deviation, for the CUSUM that knows the change."""
    is_text: bool = False
    reference_size: int = 256
    quiet: int = 5_000


def _gaussian(mean: float, deviation: float, most: float, **more: Any) -> Change:
    return Change(lambda x, rng: mean + deviation * x, most, (mean, deviation), **more)


def _replacing(value: float) -> Callable[[Array, Generator], Array]:
    return lambda x, rng: np.where(rng.random(len(x)) < 0.05, value, x)


CHANGES = {
    "0.25σ": _gaussian(0.25, 1, 605),
    "0.5σ": _gaussian(0.5, 1, 142),
    "1σ": _gaussian(1, 1, 40),
    "2σ": _gaussian(2, 1, 12.5),
    "spread ×0.7": _gaussian(0, 0.7, 200),
    "spread ×1.3": _gaussian(0, 1.3, 275),
    "5% blanks": Change(_replacing(np.nan), 131),
    "a new category in 5% of rows, beside 3": Change(_replacing(feature_value("orange")), 155, is_text=True),
    "2σ, N = 32, after 20 samples": _gaussian(2, 1, 25, reference_size=32, quiet=20),
}


def drifts_after(change: Change, detector: str, runs: int) -> tuple[list[Drift | None], int]:
    """The first drift of each run that had no false alarm, and the row at which feature 0 changes."""
    rng, found = np.random.default_rng(seed_of(change.most, detector)), []
    start = change.reference_size + change.quiet
    for seed in range(runs):
        X = rng.normal(size=(start + WAIT, WIDTH))
        if change.is_text:
            X[:, 0] = rng.choice(COLOURS, len(X))
        X[start:, 0] = change.after(X[start:, 0], rng)
        options: dict[str, Any] = {"detector": detector, "reference_size": change.reference_size}
        drifts = CDM(arl0=ARL0, seed=seed, after_drift="hold", **options).update(X, np.zeros(len(X), int))
        if not drifts or drifts[0].index >= start:
            found.append(drifts[0] if drifts else None)
    return found, start


def median_delay(change: Change, detector: str, runs: int) -> float:
    drifts, start = drifts_after(change, detector, runs)
    return float(np.median([drift.index - start + 1 if drift else math.inf for drift in drifts]))


@numba.njit
def _cusum_run(rng: Generator, mean: float, deviation: float, limit: float, quiet: int) -> int:
    """Samples to the alarm, of which the first `quiet` are standard normal."""
    level, t = 0.0, 0
    while level <= limit:
        x = rng.normal() if t < quiet else rng.normal(mean, deviation)
        level = max(0.0, level + (x * x - ((x - mean) / deviation) ** 2) / 2 - math.log(deviation))
        t += 1
    return t


def told_delay(change: Change, runs: int) -> float:
    """The CUSUM's ARL0 grows as e^h, so its threshold is extrapolated from a simulation at a lower one."""
    assert change.law
    rng, low = np.random.default_rng(0), 6.0
    limit = low + math.log(ARL0 / np.mean([_cusum_run(rng, *change.law, low, 2**62) for _ in range(runs)]))
    delays = (
        np.array([_cusum_run(rng, *change.law, limit, change.quiet) for _ in range(5 * runs)]) - change.quiet
    )
    return float(np.median(delays[delays > 0]))


def changes(report: Report) -> None:
    """Median samples from a change in one feature of 8 to its alert, at an ARL0 of 1e6."""
    report.table("Small changes", "Change", *(f"`{name}`" for name in DETECTORS), "A CUSUM that is told")
    for name, change in CHANGES.items():
        delays = [median_delay(change, d, report.runs(1_000 if d == "ranks" else 200)) for d in DETECTORS]
        cells = [f"{delay:,.0f}" if delay <= WAIT else "–" for delay in delays]
        report.row(name, *cells, f"{told_delay(change, report.runs(400)):.0f}" if change.law else "")
        report.check(delays[-1] <= change.most, f"ranks finds {name} within {change.most} samples")
    drifts, start = drifts_after(CHANGES["2σ"], "ranks", report.runs(300))
    onset = np.median([abs(drift.since_position - start) for drift in drifts if drift])
    size = np.median([abs(drift.features[0].size / 2 - 1) for drift in drifts if drift])
    print(f"\nFor 2σ under `ranks`, the median errors: onset {onset:.0f} samples, size {size:.0%}.")
    report.check(onset <= 5 and size <= 0.25, "the onset and size of a 2σ shift")
