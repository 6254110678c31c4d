"""Replays samples through the class monitors that a worker runs."""

import dataclasses
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cdm.arrays import Floats, Ints
from cdm.drift import Drift
from cdm.engine.arena import LEARNING
from cdm.engine.class_monitors import ClassMonitors
from cdm.engine.loop import TRACE, EngineBatch
from cdm.method import MIN_ARL0, Method
from worker.tune.loading import LoadedHistory, ReplayBatch

_PIECES = 16  # a replay can stop early after each


class Candidate(NamedTuple):
    """Settings for the class monitors."""

    method: Method
    arl0: float


class ReplayedAlert(NamedTuple):
    place: float
    drift: Drift


@dataclass(frozen=True)
class Replay:
    alerts: list[ReplayedAlert]
    learning: Floats
    """For each class, how many of its samples were spent on learning a reference."""
    monitored: float
    """The share of all samples that were not."""


def replay(
    history: LoadedHistory, samples: ReplayBatch, candidate: Candidate, most: float = math.inf
) -> Replay:
    """Replays some of the history's samples, and stops early once they raise more than `most` alerts."""
    alerts, learning = [], np.zeros(len(history.counts))
    weights = history.counts / np.maximum(np.bincount(samples.classes, minlength=len(history.counts)), 1)
    for found, learners in replay_in_pieces(history, samples, candidate):
        alerts += found
        learning += weights * np.bincount(learners, minlength=len(weights))
        if len(alerts) > most:
            break
    return Replay(alerts, learning, max(0.0, 1 - learning.sum() / history.total))


def replay_in_pieces(
    history: LoadedHistory, samples: ReplayBatch, candidate: Candidate
) -> Iterator[tuple[list[ReplayedAlert], Ints]]:
    """Yields each piece's alerts, and the class of each of its samples that went into a reference."""
    method, arl0 = candidate
    # Under after_drift=hold a class would wait for a pushed reference, and a replay has none.
    method, times = dataclasses.replace(method, after_drift="relearn"), samples.all_times()
    if history.is_thinned:
        arl0 = max(arl0 * len(history.samples) / history.total, MIN_ARL0)
        if method.window_samples:
            # The window must count the samples that thinning dropped too, so treat ordinals as seconds.
            method, times = (
                dataclasses.replace(method, window=f"{method.window_samples}s"),
                1000 * samples.ordinals,
            )
    monitors, width = ClassMonitors(method, arl0), samples.rows.shape[1]
    errors = samples.errors() if samples.has_predictions else None
    present, slots = np.unique(samples.classes, return_inverse=True)
    for code in present:
        monitors.add(history.labels[code], width, samples.names)
    size = len(samples) // _PIECES + 1
    for at in range(0, len(samples), size):
        piece = slice(at, at + size)
        places, values = (
            samples.places[piece],
            np.require(samples.rows[piece].ravel(), requirements=["W", "A"]),
        )
        starts, trace = width * np.arange(len(places)), np.zeros(len(places), TRACE)
        batch = EngineBatch(
            slots[piece],
            starts,
            values,
            samples.positions[piece],
            times[piece],
            None if errors is None else errors[piece],
        )
        found = [ReplayedAlert(float(places[drift.index]), drift) for drift in monitors.update(batch, trace)]
        yield found, samples.classes[piece][trace["phase"] == LEARNING]
