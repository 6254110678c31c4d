"""What the processor gives back."""

from dataclasses import dataclass, field
from typing import NamedTuple

import msgspec

from cdm.arrays import Floats, Ints
from cdm.engine.loop import EngineBatch
from worker.reading.shape import Shape
from worker.wire.alerts import Alert
from worker.wire.dead_letters import DeadLetter


class Counts(msgspec.Struct, kw_only=True):
    """Totals over a partition's whole life. They are part of its state."""

    samples: int = 0
    """Falls only if a class's first records turn out to have had the wrong shape."""
    unlabelled: int = 0
    unknown_features: int = 0
    alerts: int = 0
    dead_letters: dict[str, int] = {}
    skipped: int = 0
    """Deletions in a database's stream of changes."""


class Trace(NamedTuple):
    """A stretch of samples, as their monitors saw them."""

    classes: Ints
    """Indices into `Processor.labels`."""
    offsets: Ints
    timestamps: Ints
    """Milliseconds, or -1."""
    phases: Ints
    """Indices into `cdm.status.PHASES`, as each sample arrived."""
    statistics: Floats
    thresholds: Floats
    """Both 0 where a sample was not monitored."""


class Traced(NamedTuple):
    """The samples behind a trace."""

    batch: EngineBatch
    """With their features, errors and texts."""
    shapes: dict[int, Shape]
    """Of the classes in it, as they were then."""
    alerts: dict[int, Alert]
    """By index in the batch."""


@dataclass(slots=True)
class Output:
    alerts: list[Alert] = field(default_factory=list)
    dead_letters: list[DeadLetter] = field(default_factory=list)
    traces: list[Trace] = field(default_factory=list)
    """In order. Empty unless the processor was asked to trace."""
    traced: list[Traced] = field(default_factory=list)
    """One for each trace."""
