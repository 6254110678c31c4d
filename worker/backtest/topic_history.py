"""Reads a topic's partitions as one stream of samples, for whatever looks at all classes together."""

import dataclasses
import functools
from collections import Counter
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from cdm.samples import Outcomes, SampleBatch
from worker.backtest.merge import merged, unpacked_by_time
from worker.backtest.outage import despite_outage
from worker.backtest.plan import Plan, Progress
from worker.backtest.topic_range import TopicRange
from worker.reading import BatchReader, SampleBuffer
from worker.reading.shape import Shape
from worker.records.record import RecordLike

# The features are decided from this many records at the start of each partition.
_SURVEYED = 1000


class TopicHistory:
    """The partitions are merged by event time, because Kafka delivers each of them in long runs.

    The features are chosen by the workers' rule, over all classes. References and resets are left out.
    """

    def __init__(self, span: TopicRange, plan: Plan) -> None:
        self._span, self._settings = span, plan.settings
        self._reader = BatchReader(plan.settings)
        self._refused: Counter[str] = Counter()
        self._examples: dict[str, str] = {}
        self.source = f"topic {plan.settings.samples_topic}"
        self.table = None

    @property
    def notices(self) -> list[str]:
        problems = [problem.text for problem in self._reader.diagnosis.problems(overall=True)]
        refusals = [
            f"{number:,} of the records left out for {reason}, such as: {self._examples[reason]}"
            for reason, number in self._refused.most_common()
        ]
        return [*self._span.notices(), *problems, *refusals]

    def batches(self, progress: Progress, *, unlabelled: bool = False) -> Iterator[SampleBatch]:
        """Yields the samples. Those without a label are left out, unless `unlabelled` is set."""
        settings = self._settings.model_copy(update={"unlabelled": "watch" if unlabelled else "skip"})
        self._reader = BatchReader(settings)
        shape = self._first_shape(BatchReader(settings))

        def in_shape(buffer: SampleBuffer) -> Iterator[SampleBatch]:
            nonlocal shape
            if shape := shape or buffer.shape(settings.features):
                yield from buffer.batches(shape)

        return self._merged(in_shape, progress)

    def outcomes(self, progress: Progress) -> Iterator[Outcomes]:
        """Yields what outcome records would hold for these samples."""

        def without_features(buffer: SampleBuffer) -> Iterator[SampleBatch]:
            yield SampleBatch(**vars(buffer.outcomes()), rows=np.empty((len(buffer), 0)))

        return unpacked_by_time(self._merged(without_features, progress))

    def _first_shape(self, reader: BatchReader) -> Shape | None:
        buffer = SampleBuffer()
        for partition in self._span.partitions:
            enough = len(buffer) + _SURVEYED
            for records in self._span.first_records(partition, _SURVEYED):
                for record in records:  # one at a time, so that the result does not depend on the fetches
                    if len(buffer) < enough:
                        _read(reader, [record], buffer)
                if len(buffer) >= enough:
                    break
        return buffer.shape(self._settings.features)

    def _merged(
        self, to_batches: Callable[[SampleBuffer], Iterator[SampleBatch]], progress: Progress
    ) -> Iterator[SampleBatch]:
        report = self._span.reporter(progress)

        def batches_of(partition: int) -> Iterator[SampleBatch]:
            for _, records in self._span.read([partition]):
                buffer = _read(self._reader, records, SampleBuffer())
                for batch in to_batches(buffer) if len(buffer) else ():
                    yield dataclasses.replace(batch, partitions=np.full(len(batch), partition))
                for _, refusal in buffer.refused:
                    self._refused[refusal.reason] += 1
                    self._examples.setdefault(refusal.reason, str(refusal))
                report(partition, records[-1].offset())

        return merged(map(batches_of, self._span.partitions))


def _read(reader: BatchReader, records: Sequence[RecordLike], into: SampleBuffer) -> SampleBuffer:
    return despite_outage(functools.partial(reader.read, records, into))
