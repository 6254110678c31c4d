"""Finds where a partition reaches an event time.

Kafka's own search uses the records' timestamps. Those are not the event times if the time is in a field, or
if `cdm ingest` or `cdm produce` wrote an old history. So this search bisects the offsets, and reads samples.
"""

import collections
import functools
import itertools
import statistics
from collections.abc import Iterator

from cdm.times import NO_TIME
from worker.backtest.outage import despite_outage
from worker.kafka.reading import RangeReader
from worker.reading import BatchReader
from worker.records.record import RecordLike
from worker.settings import Settings

# The search goes by the median time of this many records, so that a few wrong times cannot mislead it.
_VOTES = 9
# A range of at most this many offsets is read from its start, and a probe gives up after as many.
_SCANNED = 256


class TimeSearch:
    def __init__(self, ranges: RangeReader, settings: Settings) -> None:
        self._ranges, self._reader = ranges, BatchReader(settings)

    def first_offset(self, partition: int, offsets: range, time: int) -> int:
        """The first offset whose record has reached `time`, as have most of the next few; else the end.

        The partition is taken to be roughly in time order. A record's time is that of its first sample.
        """
        low, high = offsets.start, offsets.stop
        while high - low > _SCANNED:
            middle = (low + high) // 2
            probed = self._times(partition, middle, min(middle + _SCANNED, offsets.stop))
            times = [found for _, found in itertools.islice(probed, _VOTES)]
            low, high = (middle, high) if times and statistics.median_high(times) < time else (low, middle)
        following = self._times(partition, low, offsets.stop)
        ahead = collections.deque(itertools.islice(following, _VOTES))
        while ahead:
            if min(ahead[0][1], statistics.median_high(found for _, found in ahead)) >= time:
                return ahead[0][0]
            ahead.popleft()
            ahead.extend(itertools.islice(following, 1))
        return offsets.stop

    def _times(self, partition: int, start: int, end: int) -> Iterator[tuple[int, int]]:
        """The offset and event time of each record that has one."""
        for records in self._ranges.read(partition, start, end):
            for record in records:
                if (time := self._time(record)) != NO_TIME:
                    yield record.offset() or 0, time

    def _time(self, record: RecordLike) -> int:
        samples = despite_outage(functools.partial(self._reader.read, [record]))
        return int(samples.outcomes().all_times()[0]) if len(samples) else NO_TIME
