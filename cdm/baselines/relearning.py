"""The life cycle that Scan-B and ECDD share with CDM: learn a reference, monitor, alarm, relearn."""

from abc import ABC, abstractmethod
from typing import Protocol

import numpy as np

from cdm.arrays import Floats, Ints
from cdm.drift import Drift
from cdm.method import MAX_REFERENCE_SIZE, Method

# Rows go to the chart in pieces of this size. Pieces are short, since the work after an alarm is discarded.
_PIECE = 256


class RelearningChart(Protocol):
    """A detector's state against one reference."""

    def advance(self, rows: Floats) -> tuple[Floats, Floats]:
        """Monitors the next rows, and returns the statistic and the threshold at each."""


class Relearning(ABC):
    """A detector that builds a chart from each reference, and learns a new reference after each alarm."""

    def __init__(self, name: str, reference_size: int, smallest: int, seed: int) -> None:
        if not hasattr(reference_size, "__index__") or not smallest <= reference_size <= MAX_REFERENCE_SIZE:
            raise ValueError(
                f"reference_size must be a whole number from {smallest} to {MAX_REFERENCE_SIZE}, "
                f"not {reference_size!r}"
            )
        self._name = name
        self._reference_size = int(reference_size)
        self._seed = Method(seed=seed).seed
        self._epoch = 0
        self._samples = 0
        self._reference: list[Floats] = []
        self._learned = 0
        self._chart: RelearningChart | None = None

    @abstractmethod
    def _new_chart(self, reference: Floats, rng: np.random.Generator) -> RelearningChart: ...

    def _fit(self, rows: Floats) -> None:
        """Starts a reference from `rows`. It samples them if there are too many; the stream fills any gap."""
        if not len(rows):
            return
        self._forget()
        rng = np.random.default_rng([self._seed, self._epoch, 1])
        self._learn(rows[rng.permutation(len(rows))[: self._reference_size]])

    def _update(self, rows: Floats, indices: Ints) -> list[Drift]:
        """Learns from `rows` or monitors them. `indices` gives their places in the caller's batch."""
        drifts, start = [], 0
        while start < len(rows):
            if self._chart is None:
                start += self._learn(rows[start:])
                continue
            statistics, thresholds = self._chart.advance(rows[start : start + _PIECE])
            alarms = np.flatnonzero(statistics > thresholds)
            watched = int(alarms[0]) + 1 if len(alarms) else len(statistics)
            self._samples += watched
            start += watched
            if len(alarms):
                drifts.append(
                    self._drift(indices[start - 1], statistics[watched - 1], thresholds[watched - 1])
                )
                self._forget()
        return drifts

    def _learn(self, rows: Floats) -> int:
        """Adds rows to the reference until it is full, and returns how many it took."""
        taken = rows[: self._reference_size - self._learned].copy()
        self._reference.append(taken)
        self._learned += len(taken)
        if self._learned == self._reference_size:
            rng = np.random.default_rng([self._seed, self._epoch, 2])
            self._chart = self._new_chart(np.concatenate(self._reference), rng)
            self._reference = []
        return len(taken)

    def _forget(self) -> None:
        """Discards the reference. The epoch advances only if that reference was complete."""
        self._epoch += self._chart is not None
        self._samples = self._learned = 0
        self._reference, self._chart = [], None

    def _drift(self, index: int, statistic: float, threshold: float) -> Drift:
        return Drift(
            index=int(index),
            label="",
            epoch=self._epoch,
            samples=self._samples,
            statistic=float(statistic),
            threshold=float(threshold),
            detector=self._name,
        )
