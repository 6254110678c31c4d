"""Joins a processor's traces into long arrays, because each packed record gives a short and slow one."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from cdm.arrays import Floats, Ints
from cdm.samples import NO_PREDICTION
from worker.processor import Output, Trace, Traced
from worker.reading.shape import Shape
from worker.wire.alerts import Alert


@dataclass(frozen=True)
class TracedSamples:
    """Consecutive samples of a partition, during which no class changes its list of features."""

    trace: Trace
    errors: Ints
    starts: Ints  # where each sample's features begin in `values`
    values: Floats
    texts: dict[float, str]
    shapes: dict[int, Shape]
    alerts: dict[int, Alert]  # by the index of the sample that raised the alert


def joined_traces(output: Output) -> Iterator[TracedSamples]:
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


def _joined(parts: list[tuple[Trace, Traced]], shapes: dict[int, Shape]) -> TracedSamples:
    errors, starts, alerts, samples, values = [], [], {}, 0, 0
    for _, (batch, _, raised) in parts:
        errors.append(np.full(len(batch.slots), NO_PREDICTION) if batch.errors is None else batch.errors)
        starts.append(values + batch.starts)
        alerts.update({samples + at: alert for at, alert in raised.items()})
        samples, values = samples + len(batch.slots), values + len(batch.values)
    # Batches often share one mapping of texts, which is then merged only once.
    mappings = {id(traced.batch.texts): traced.batch.texts or {} for _, traced in parts}
    return TracedSamples(
        trace=Trace(*map(np.concatenate, zip(*(trace for trace, _ in parts), strict=True))),
        errors=np.concatenate(errors),
        starts=np.concatenate(starts),
        values=np.concatenate([traced.batch.values for _, traced in parts]),
        texts={code: text for texts in mappings.values() for code, text in texts.items()},
        shapes=shapes,
        alerts=alerts,
    )
