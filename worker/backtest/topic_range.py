"""The offsets of a topic that a command reads. They are fixed at the start, so later records are left out."""

from collections.abc import Callable, Iterable, Iterator, Sequence

from worker.backtest.bounds import Bound
from worker.backtest.plan import Plan
from worker.backtest.time_search import TimeSearch
from worker.errors import UserError
from worker.kafka.connection import connect
from worker.kafka.reading import RangeReader, end_offsets, first_offsets, partitions_of, read_committed
from worker.processor import RecordLike
from worker.tables.header import listed


class TopicRange:
    def __init__(self, plan: Plan) -> None:
        admin = connect(plan.settings)
        self._admin, self._plan, self._topic = admin, plan, plan.settings.samples_topic
        self.partitions = partitions_of(admin, plan.settings, self._topic)
        lows = first_offsets(admin, plan.settings, self._topic, self.partitions)
        highs = end_offsets(admin, plan.settings, self._topic, self.partitions)
        self._log = {p: range(lows[p], highs[p]) for p in self.partitions}
        self._asked = self.offsets_of(plan.start) if plan.start else {}
        ends = self.offsets_of(plan.end) if plan.end else {}
        self.starts = {p: max(low, self._asked.get(p, low)) for p, low in lows.items()}
        self.ends = {p: max(self.starts[p], min(high, ends.get(p, high))) for p, high in highs.items()}
        self._size = sum(self.ends.values()) - sum(self.starts.values())

    def offsets_of(self, bound: Bound) -> dict[int, int]:
        """The first offset at or after `bound`, by partition. A time is an event time."""
        if bound.offset is not None:
            return dict.fromkeys(self.partitions, bound.offset)
        if bound.time is not None:
            with self._range_reader() as reader:
                search = TimeSearch(reader, self._plan.settings)
                return {p: search.first_offset(p, offsets, bound.time) for p, offsets in self._log.items()}
        if unknown := sorted(bound.offsets.keys() - self.partitions):
            raise UserError(
                f"topic {self._topic} has no partition {unknown[0]}: it has {len(self.partitions)}"
            )
        return bound.offsets

    def read(self, partitions: Iterable[int]) -> Iterator[tuple[int, Sequence[RecordLike]]]:
        return read_committed(
            self._admin, self._plan.settings, self._topic, partitions, start=self.starts, end=self.ends
        )

    def first_records(self, partition: int, most: int) -> Iterator[Sequence[RecordLike]]:
        """The records at the first `most` offsets of a partition's range."""
        start = self.starts[partition]
        with self._range_reader() as reader:
            yield from reader.read(partition, start, min(start + most, self.ends[partition]))

    def reporter(self, progress: Callable[[float], None]) -> Callable[[int, int], None]:
        """Returns a callback that reports progress, given a partition and the offset reached in it."""
        done = dict.fromkeys(self.partitions, 0)

        def report(partition: int, offset: int) -> None:
            done[partition] = offset + 1 - self.starts[partition]
            progress(sum(done.values()) / self._size)

        return report

    def notices(self) -> list[str]:
        """Says if retention deleted part of the range, before the replay or during it."""
        notices = []
        if cut := [
            f"partition {p} starts at offset {log.start:,}" for p, log in self._log.items() if self._is_cut(p)
        ]:
            notices.append(f"retention has cut the range: {listed(cut, 6)}")
        lows = first_offsets(self._admin, self._plan.settings, self._topic, self.partitions)
        if any(self.starts[p] < min(lows[p], self.ends[p]) for p in self.partitions):
            notices.append("retention deleted part of the range during the replay, which may have missed it")
        return notices

    def _range_reader(self) -> RangeReader:
        return RangeReader(self._admin, self._plan.settings, self._topic)

    def _is_cut(self, partition: int) -> bool:
        low, asked = self._log[partition].start, self._asked.get(partition, 0)
        # If a time resolves to the oldest remaining record, deleted records may have matched it too.
        by_time = self._plan.start is not None and self._plan.start.time is not None
        return asked < low or (by_time and asked == low > 0)
