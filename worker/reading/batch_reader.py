"""Reads batches of records into samples, for the processor, ingest, replays, tune and jobs."""

import itertools
import sys
from collections.abc import Callable, Iterator, Sequence

from worker.reading.buffer import SampleBuffer
from worker.reading.diagnosis import Diagnosis
from worker.reading.fast_path import FastPath
from worker.reading.mapping.reading import Passed, Reading
from worker.reading.reader import Reader
from worker.reading.shape import Shape
from worker.records.record import Headers, RecordLike, all_headers, is_control
from worker.records.refusal import Refusal
from worker.settings import Settings

Results = Iterator[tuple[RecordLike, Reading | Passed | Refusal]]


class BatchReader:
    """Reads the records of one topic. Keep it between calls, since it learns the topic's fast path."""

    def __init__(self, settings: Settings, topic: str | None = None, *, by_class: bool = False) -> None:
        """`topic` is needed if it is not the samples topic, since a registry's ids may depend on it.

        `by_class` is for the processor, which calls `scan` and tells the fast path each class's shape.
        """
        self._unlabelled, self._text = settings.unlabelled, settings.method.text
        self.general_path = Reader(settings, topic)
        self.fast_path = FastPath(self.general_path, exact=not by_class)
        self.diagnosis = Diagnosis(settings, self.general_path)

    def check(self) -> None:
        """Raises UserError for settings that cannot work on a topic."""
        self.general_path.check()

    def read(self, records: Sequence[RecordLike], into: SampleBuffer | None = None) -> SampleBuffer:
        """The records' samples and refusals, in a new buffer or appended to `into`.

        If it raises RegistryAway, it has read none of the records.
        """
        buffer = SampleBuffer(self._text) if into is None else into
        for record, result in self.scan(records, lambda: buffer, sys.maxsize)[1]:
            self.diagnosis.note(record, result)
            if isinstance(result, Reading):
                shape = Shape(result.rows.shape[1], result.names, takes_lists=result.names is None)
                for key, part in result.by_class(self._unlabelled):
                    buffer.add(record, key, part, shape)
                    if result.times is None and len(result.rows) == 1:
                        self.fast_path.enable(key, shape, record)
            elif isinstance(result, Refusal):
                buffer.refused.append((record, result))
            elif result is Passed.UNLABELLED:
                buffer.unreadable_unlabelled += 1
            else:
                buffer.skipped += 1
        return buffer

    def scan(
        self, records: Sequence[RecordLike], current: Callable[[], SampleBuffer], room: int
    ) -> tuple[list[Headers | None], Results]:
        """Fetches the records' schemas, or raises RegistryAway. Returns their headers and an iterator.

        The iterator adds the samples that the fast path reads to the buffer `current()`. It yields each other
        record with its result, which the caller passes on to the diagnosis. While the buffer's rows have
        `room` bytes or more, every record takes the general path.
        """
        headers = all_headers(records)
        values = self.general_path.prepare(records, headers)
        controls = {at for at in itertools.compress(itertools.count(), headers) if is_control(headers[at])}
        for at in controls:
            values[at] = None  # no template accepts None
        return headers, self._results(records, values, controls, current, room)

    def _results(
        self,
        records: Sequence[RecordLike],
        values: list[bytes | None],
        controls: set[int],
        current: Callable[[], SampleBuffer],
        room: int,
    ) -> Results:
        at = 0
        while at < len(records):
            buffer = current()
            start = len(buffer)
            at = self.fast_path.read(values, records, at, buffer, room)
            if len(buffer) > start:
                self.diagnosis.note_run(buffer, start)
            if self.fast_path.with_unknown_names:
                self.diagnosis.note_unknown_names(self.fast_path.with_unknown_names)
                self.fast_path.with_unknown_names = []
            if at < len(records):
                yield records[at], Passed.CONTROL if at in controls else self._read_one(records[at])
                at += 1

    def _read_one(self, record: RecordLike) -> Reading | Passed | Refusal:
        try:
            return self.general_path.read(record)
        except Refusal as refusal:
            return refusal.with_traceback(None)  # the traceback would keep the decoded record alive
