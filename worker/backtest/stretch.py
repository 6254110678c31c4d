"""A processor's traces, joined. Each packed record gives one of its own, and short arrays are slow."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from cdm.arrays import Floats, Ints
from cdm.samples import NO_PREDICTION
from worker.processor import Output, Trace, Traced
from worker.reading.shape import Shape
from worker.wire.alerts import Alert


@dataclass(frozen=True)
class Stretch:
    """Samples over which each class keeps one shape."""

    trace: Trace
    errors: Ints
    starts: Ints  # of each sample's features in `values`
    values: Floats
    texts: dict[float, str]
    shapes: dict[int, Shape]
    alerts: dict[int, Alert]  # by the sample that raised each


def stretches(output: Output) -> Iterator[Stretch]:
    parts: list[tuple[Trace, Traced]] = []
    shapes: dict[int, Shape] = {}
    for trace, traced in zip(output.traces, output.traced, strict=True):
        if any(shapes.get(index, shape) != shape for index, shape in traced.shapes.items()):
            yield _joined(parts, shapes)
            parts, shapes = [], {}
        if len(trace.classes):
            parts.append((trace, traced))
            shapes.update(traced.shapes)
    if parts:
        yield _joined(parts, shapes)


def _joined(parts: list[tuple[Trace, Traced]], shapes: dict[int, Shape]) -> Stretch:
    errors, starts, alerts, samples, values = [], [], {}, 0, 0
    for _, (batch, _, raised) in parts:
        errors.append(np.full(len(batch.slots), NO_PREDICTION) if batch.errors is None else batch.errors)
        starts.append(values + batch.starts)
        alerts.update({samples + at: alert for at, alert in raised.items()})
        samples, values = samples + len(batch.slots), values + len(batch.values)
    # Batches often share one mapping.
    mappings = {id(traced.batch.texts): traced.batch.texts or {} for _, traced in parts}
    return Stretch(
        trace=Trace(*map(np.concatenate, zip(*(trace for trace, _ in parts), strict=True))),
        errors=np.concatenate(errors),
        starts=np.concatenate(starts),
        values=np.concatenate([traced.batch.values for _, traced in parts]),
        texts={code: text for texts in mappings.values() for code, text in texts.items()},
        shapes=shapes,
        alerts=alerts,
    )
