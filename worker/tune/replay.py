"""Runs a stream through the monitor that a worker has."""

import dataclasses
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cdm.drift import Drift
from cdm.engine.arena import LEARNING
from cdm.engine.class_monitors import ClassMonitors
from cdm.engine.loop import TRACE, EngineBatch
from cdm.method import MIN_ARL0, Method
from worker.tune.stream import Sample, Stream

_PIECES = 16


class Candidate(NamedTuple):
    method: Method
    arl0: float


class ReplayedAlert(NamedTuple):
    place: float
    drift: Drift


@dataclass(frozen=True)
class Replay:
    alarms: list[ReplayedAlert]
    monitored: float  # the share of samples; the rest were learned from


def replay(sample: Sample, stream: Stream, candidate: Candidate, most: float = math.inf) -> Replay:
    """Of some of the sample's stream. Gives up once it has more than `most` alarms."""
    alarms, learning = [], 0.0
    weights = sample.counts / np.maximum(np.bincount(stream.classes, minlength=len(sample.counts)), 1)
    for piece, found, trace in _pieces(sample, stream, candidate):
        alarms += found
        learning += weights[piece.classes[trace["phase"] == LEARNING]].sum()
        if len(alarms) > most:
            break
    return Replay(alarms, max(0.0, 1 - learning / sample.total))


def alarms_of(sample: Sample, stream: Stream, candidate: Candidate) -> Iterator[ReplayedAlert]:
    """Runs only as far as they are asked for."""
    return (alarm for _, found, _ in _pieces(sample, stream, candidate) for alarm in found)


def _pieces(
    sample: Sample, stream: Stream, candidate: Candidate
) -> Iterator[tuple[Stream, list[ReplayedAlert], np.ndarray]]:
    method, arl0 = candidate
    # Nobody is there to send a class its next reference.
    method = dataclasses.replace(method, after_drift="relearn")
    if sample.is_thinned:
        arl0 = max(arl0 * len(sample.stream) / sample.total, MIN_ARL0)
        if method.window_samples:  # a count is of all the class's samples: let each be a second
            stream = dataclasses.replace(stream, times=1000 * stream.ordinals)
            method = dataclasses.replace(method, window=f"{method.window_samples}s")
    bank, width = ClassMonitors(method, arl0), stream.rows.shape[1]
    present, slots = np.unique(stream.classes, return_inverse=True)
    for code in present:
        bank.add(sample.labels[code], width, sample.names)
    size = len(stream) // _PIECES + 1
    for at in range(0, len(stream), size):
        piece = stream[at : at + size]
        starts, trace = width * np.arange(len(piece)), np.zeros(len(piece), TRACE)
        values = np.require(piece.rows.ravel(), requirements=["W", "A"])
        batch = EngineBatch(slots[at : at + size], starts, values, piece.numbers, piece.times, piece.errors)
        yield (
            piece,
            [ReplayedAlert(float(piece.places[d.index]), d) for d in bank.update(batch, trace)],
            trace,
        )
