"""A topic's samples as one stream, for what looks at all classes together."""

import functools
import heapq
import itertools
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from cdm.samples import LabelColumn, SampleBatch
from cdm.times import NO_TIME
from worker.backtest.outage import despite_outage
from worker.backtest.plan import Plan, Progress
from worker.backtest.topic_range import TopicRange
from worker.reading import Diagnosis, Passed, Reader, Reading
from worker.reading.shape import Shape, shape_of
from worker.records.record import RecordLike, headers_of
from worker.records.refusal import Refusal
from worker.wire.control import is_control

_RECORDS = 1000


class _Placed(NamedTuple):
    time: int
    offset: int
    partition: int
    reading: Reading


class TopicHistory:
    """The partitions are merged by time: as fetched, they would come in long runs.

    The columns are those of most of the first records. References and resets are left out.
    """

    def __init__(self, span: TopicRange, plan: Plan) -> None:
        self._span, self._plan = span, plan
        self._reader = Reader(plan.settings)
        self._diagnosis = Diagnosis(plan.settings, self._reader)
        self._refused: Counter[str] = Counter()
        self._examples: dict[str, str] = {}
        self.table = None
        self.source = f"topic {plan.settings.samples_topic}"

    @property
    def notices(self) -> list[str]:
        problems = [problem.text for problem in self._diagnosis.problems(overall=True)]
        return (
            self._span.notices()
            + problems
            + [
                f"{number:,} of the records left out for {reason}, such as: {self._examples[reason]}"
                for reason, number in self._refused.most_common()
            ]
        )

    def chunks(self, progress: Progress) -> Iterator[SampleBatch]:
        return self.batches(progress)

    def batches(self, progress: Progress, *, unlabelled: bool = False) -> Iterator[SampleBatch]:
        merged = heapq.merge(*map(self._placed, self._span.partitions), key=lambda placed: placed[:3])
        report, shape = self._span.reporter(progress), None
        while some := list(itertools.islice(merged, _RECORDS)):
            shape = shape or _usual_shape(some)
            if fitting := list(self._aligned(some, shape)):
                yield self._chunk(fitting, shape)
            for partition, offset in {placed.partition: placed.offset for placed in some}.items():
                report(partition, offset)

    def _placed(self, partition: int) -> Iterator[_Placed]:
        for _, batch in self._span.read([partition]):
            records = [record for record in batch if not is_control(headers_of(record))]
            despite_outage(functools.partial(self._reader.prepare, records))
            # All at once: the reader forgets these schemas when another partition's turn comes.
            for record, reading in list(zip(records, map(self._read, records), strict=True)):
                if isinstance(reading, Reading):
                    yield _Placed(reading.time, record.offset(), partition, reading)

    def _read(self, record: RecordLike) -> Reading | Passed | Refusal:
        outcome: Reading | Passed | Refusal
        try:
            outcome = self._reader.read(record)
        except Refusal as refusal:
            self._count(outcome := refusal)
        self._diagnosis.note(record, outcome)
        return outcome

    def _aligned(self, records: list[_Placed], shape: Shape) -> Iterator[_Placed]:
        for placed in records:
            reading = placed.reading
            try:
                if not shape.has_room_for(len(reading.rows)):
                    raise Refusal("too_large", "it has too many samples for the topic's features")
                reading.rows, _ = shape.align(reading.names, reading.rows)
            except Refusal as refusal:
                self._count(refusal)
                continue
            yield placed

    def _chunk(self, records: list[_Placed], shape: Shape) -> SampleBatch:
        times, offsets, partitions, readings = zip(*records, strict=True)
        sizes = [len(each.rows) for each in readings]
        predictions = [guess for each in readings for guess in each.predictions or [None] * len(each.rows)]
        return SampleBatch(
            labels=LabelColumn.of(each.label for each in readings for _ in range(len(each.rows))),
            rows=np.concatenate([each.rows for each in readings]),
            names=shape.names,
            times=None if set(times) == {NO_TIME} else np.repeat(times, sizes),
            predictions=LabelColumn.of(predictions)
            if self._plan.settings.prediction_field or any(predictions)
            else None,
            texts={code: text for each in readings for code, text in each.texts.items()},
            partitions=np.repeat(partitions, sizes),
            positions=np.repeat(offsets, sizes),
        )

    def _count(self, refusal: Refusal) -> None:
        self._refused[refusal.reason] += 1
        self._examples.setdefault(refusal.reason, str(refusal))


def _usual_shape(first: list[_Placed]) -> Shape:
    shapes = Counter(shape_of(placed.reading.names, placed.reading.rows.shape[1]) for placed in first)
    return shapes.most_common(1)[0][0]
