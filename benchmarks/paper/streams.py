"""Training sets and streams, and the time that a detector takes to alarm on one."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np

from benchmarks.paper.protocol import STATIONARY_LENGTH, TRAINING_ROWS
from cdm import Drift
from cdm.arrays import Floats, Ints
from cdm.baselines.ecdd import Classifier

_SHORTEST_BATCH, _LONGEST_BATCH = 64, 1024


@dataclass(frozen=True)
class Stream:
    """A stream as indices into a pool of rows. Rows are copied on demand, since most runs end early."""

    pool: Floats
    picks: Ints
    labels: Ints

    def part(self, start: int, stop: int) -> tuple[Floats, Ints]:
        picks = self.picks[start:stop]
        return self.pool[picks], self.labels[start : start + len(picks)]


class Draw(Protocol):
    """One training set and its streams. The streams are identical up to sample τ, where the change begins."""

    training: tuple[Floats, Ints]
    stationary: Stream

    def drifted(self, change: int) -> Stream: ...

    def error_changes(self) -> Floats:
        """For each change, the classifier's error rate after it minus the rate before it."""


class Source(Protocol):
    """Where samples come from. Every concept has the same number of changes."""

    concepts: Sequence[str]
    classes: Sequence[str]
    classifier: Classifier
    drifted_classes: Sequence[tuple[int, ...]]  # for each change

    def draw(self, concept: int, rng: np.random.Generator) -> Draw: ...


class Detector(Protocol):
    def fit(self, X: Any, y: Any) -> "Detector": ...

    def update(self, X: Any, y: Any) -> list[Drift]: ...


class Run(NamedTuple):
    watched: int
    drift: Drift | None  # None if the stream ended first


def draw_labels(classes: int, rng: np.random.Generator) -> Ints:
    """A shuffled training set's labels, then a stream's, in which all classes are equally likely."""
    training = rng.permutation(np.repeat(np.arange(classes), TRAINING_ROWS))
    return np.concatenate([training, rng.integers(classes, size=STATIONARY_LENGTH)])


def watch(detector: Detector, stream: Stream, start: int, length: int) -> Run:
    """Feeds the detector up to `length` rows from `start`, and stops at the first alarm."""
    length, done = min(length, len(stream.picks) - start), 0
    while done < length:
        size = min(max(_SHORTEST_BATCH, done // 2), _LONGEST_BATCH, length - done)
        if drifts := detector.update(*stream.part(start + done, start + done + size)):
            return Run(done + drifts[0].index + 1, drifts[0])
        done += size
    return Run(done, None)
