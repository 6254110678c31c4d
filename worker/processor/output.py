"""The processor's results: alerts, dead letters, totals, and for backtests a trace of each sample."""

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
    """Samples monitored. It decreases when a class's first records turn out to have had the wrong shape."""
    unlabelled: int = 0
    unknown_features: int = 0
    alerts: int = 0
    dead_letters: dict[str, int] = {}
    skipped: int = 0
    """Deletions in a database's stream of changes."""


class Trace(NamedTuple):
    """For each sample of a batch, its class and the state of that class's monitor."""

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
    shifts: Floats
    """The shift that was compared with `min_shift`, on a sample that ended a window. Elsewhere 0."""


class Traced(NamedTuple):
    """The samples that a `Trace` describes, and the alerts that they raised."""

    batch: EngineBatch
    shapes: dict[int, Shape]
    """The shape that each class in the batch had at the time, by slot."""
    alerts: dict[int, Alert]
    """The alerts, by the index in the batch of the sample that raised each."""


@dataclass(slots=True)
class Output:
    alerts: list[Alert] = field(default_factory=list)
    dead_letters: list[DeadLetter] = field(default_factory=list)
    traces: list[Trace] = field(default_factory=list)
    """One for each batch, in order. Empty unless the processor was created with `trace=True`."""
    traced: list[Traced] = field(default_factory=list)
    """One for each trace."""
