"""Runs streams through `cdm.CDM` until they alarm.

Classes do not affect each other, so one monitor watches many streams, each with labels of its own.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from benchmarks.false_alarms.run_lengths import RunLengths
from benchmarks.false_alarms.streams import Array, Draw, Source
from cdm import CDM

REFERENCE_SIZE = 256
_STREAMS_AT_ONCE = 200


@dataclass(frozen=True)
class Delays:
    """The delays of the runs that had no false alarm before the change. A miss counts as the whole wait."""

    mean: float
    error: float  # the mean's standard error
    missed: float  # a share

    @classmethod
    def of(cls, runs: Sequence[RunLengths], change: int) -> "Delays":
        after = RunLengths.joined(runs).between(change, np.inf)
        error = after.lengths.std() / len(after.lengths) ** 0.5
        return cls(float(after.lengths.mean()), float(error), float(1 - after.alarmed.mean()))

    def __str__(self) -> str:
        return f"{self.mean:.1f} ± {1.96 * self.error:.1f}" + (
            f" ({self.missed:.1%} missed)" * (self.missed > 0)
        )


def fitted_runs(
    source: Source, runs: int, horizon: int, seed: int, shares: Sequence[float] = (1,), **options: Any
) -> RunLengths:
    """Fits a reference for each class, then counts the samples of all classes to the first alarm of any."""
    rng, lengths = np.random.default_rng(seed), []
    for monitor, count in _monitors(runs, rng, options):
        draw, classes = source(count, rng), np.tile(np.arange(len(shares)), (count, REFERENCE_SIZE))
        monitor.fit(*_samples(draw, np.arange(count), classes, len(shares)))
        lengths.append(_first_alarms(monitor, draw, count, horizon, shares, rng))
    return RunLengths.joined(lengths)


def learning_runs(
    source: Source, runs: int, horizon: int, seed: int, **options: Any
) -> tuple[RunLengths, Array]:
    """One class that learns from its stream. Returns the runs, in monitored samples, and their strides."""
    rng, statuses = np.random.default_rng(seed), []
    for monitor, count in _monitors(runs, rng, options):
        _first_alarms(monitor, source(count, rng), count, horizon, (1,), rng)
        statuses += monitor.status()
    lengths, alarmed, strides = zip(
        *((s.samples, s.phase == "held", s.stride) for s in statuses), strict=True
    )
    return RunLengths(np.array(lengths), np.array(alarmed)), np.array(strides)


def _monitors(runs: int, rng: np.random.Generator, options: dict[str, Any]) -> Iterator[tuple[CDM, int]]:
    for done in range(0, runs, _STREAMS_AT_ONCE):
        # Labels repeat from one monitor to the next, so each needs its own seed for cuts and ties.
        monitor = CDM(after_drift="hold", seed=int(rng.integers(2**62)), **options)
        yield monitor, min(_STREAMS_AT_ONCE, runs - done)


def _first_alarms(
    monitor: CDM, draw: Draw, runs: int, horizon: int, shares: Sequence[float], rng: np.random.Generator
) -> RunLengths:
    lengths, alarmed, t = np.full(runs, horizon), np.zeros(runs, dtype=np.bool_), 0
    while t < horizon and len(streams := np.flatnonzero(~alarmed)):
        steps = min(horizon - t, 64 + t // 4, 200_000 // len(streams))
        classes = np.searchsorted(np.cumsum(shares)[:-1], rng.random((len(streams), steps)))
        for drift in reversed(monitor.update(*_samples(draw, streams, classes, len(shares)))):
            place, step = divmod(drift.index, steps)
            lengths[streams[place]], alarmed[streams[place]] = t + step + 1, True
        t += steps
    return RunLengths(lengths, alarmed)


def _samples(draw: Draw, streams: Array, classes: Array, classes_each: int) -> tuple[Array, Array]:
    return draw(streams, classes).reshape(classes.size, -1), (
        streams[:, None] * classes_each + classes
    ).ravel()
