"""A topic's samples as one stream, for the detectors that watch all classes together."""

import heapq
import itertools
from collections import Counter
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from worker.backtest.plan import Plan
from worker.backtest.reference import TrainingSet
from worker.backtest.rivals import Rivals, Stretch
from worker.backtest.topic_range import TopicRange
from worker.errors import UserError
from worker.processor.shape import Shape, shape_of
from worker.wire.control import is_control
from worker.wire.refusal import Refusal
from worker.wire.samples import Samples, decode_samples

_RECORDS = 1000


class _Placed(NamedTuple):
    timestamp: int
    offset: int
    partition: int
    samples: Samples


def run_rivals(
    span: TopicRange, plan: Plan, training: TrainingSet, progress: Callable[[float], None]
) -> Rivals | None:
    """Reads the range again, its partitions merged by time. As fetched, they would come in long runs."""
    merged = heapq.merge(*(_placed(span, plan, p) for p in span.partitions), key=lambda placed: placed[:3])
    report, rivals, shape = span.reporter(progress), None, None
    while some := list(itertools.islice(merged, _RECORDS)):
        shape = shape or _usual_shape(some, training)
        rivals = rivals or Rivals(plan, training, shape)
        if fitting := list(_aligned(some, shape)):
            sizes = [len(placed.samples.rows) for placed in fitting]
            _, offsets, partitions, samples = zip(*fitting, strict=True)
            labels = [sample.label for sample in samples for _ in sample.rows]
            rows = np.concatenate([sample.rows for sample in samples])
            rivals.add(Stretch(labels, rows, np.repeat(partitions, sizes), np.repeat(offsets, sizes)))
        for partition, offset in {placed.partition: placed.offset for placed in some}.items():
            report(partition, offset)
    return rivals


def _placed(span: TopicRange, plan: Plan, partition: int) -> Iterator[_Placed]:
    fields = plan.settings.label_field, plan.settings.features_field
    for record in (record for _, records in span.read([partition]) for record in records):
        try:
            samples = (
                None
                if is_control(record.headers())
                else decode_samples(record.value(), record.key(), *fields)
            )
        except Refusal:
            continue  # CDM's own pass has counted it
        if samples and plan.covers(samples.label):
            yield _Placed(record.timestamp()[1], record.offset(), partition, samples)


def _usual_shape(first: list[_Placed], training: TrainingSet) -> Shape:
    shapes = Counter(shape_of(placed.samples.names, placed.samples.rows.shape[1]) for placed in first)
    shape = shapes.most_common(1)[0][0]
    for rows in training.classes.values():
        if (shape.names is None and rows.shape[1] != shape.width) or (shape.names and not training.names):
            raise UserError("--compare: the reference does not have the features of the topic's samples")
    return shape


def _aligned(records: list[_Placed], shape: Shape) -> Iterator[_Placed]:
    for placed in records:
        label, names, rows = placed.samples
        try:
            if shape.has_room_for(len(rows)):
                yield placed._replace(samples=Samples(label, shape.names, shape.align(names, rows)[0]))
        except Refusal:
            continue
