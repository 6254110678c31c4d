"""Sends each record of a partition its way: to a monitor, a ballot, or the dead letters."""

import functools
import itertools
from collections.abc import Mapping, Sequence
from typing import cast

import numpy as np

from cdm.arrays import Floats, Ints
from cdm.engine.loop import UNLABELLED, EngineBatch
from cdm.engine.threshold_tables import Progress, thresholds_for
from cdm.labels import canonical_label
from cdm.method import MAX_FEATURES
from cdm.status import ClassStatus
from cdm.times import NO_TIME
from worker.errors import UserError
from worker.processor.controls import Controls
from worker.processor.monitors import PartitionMonitors
from worker.processor.output import Counts, Output
from worker.processor.shaping import Shaping
from worker.reading import Diagnosis, Passed, Problem, Reader, Reading
from worker.reading.fast_path import FastPath
from worker.reading.mapping.features import checked_names
from worker.reading.mapping.reading import error_of
from worker.reading.queue import MOST_QUEUED_BYTES, SampleQueue
from worker.reading.shape import Names
from worker.records.limits import MAX_RECORD_VALUES
from worker.records.record import Headers, RecordLike, all_headers
from worker.records.refusal import Refusal, checked_label
from worker.settings import Settings
from worker.wire.control import is_control


def prepare_thresholds(settings: Settings, progress: Progress | None = None) -> None:
    """Computes the thresholds of the present settings and loads the kernels, so that no sample waits."""
    Reader(settings).check()
    for width in (1, MAX_FEATURES):  # their tables cover every width between
        for predictions in {False, settings.prediction_field is not None}:
            thresholds_for(settings.method, settings.arl0, width, progress, predictions)
    rehearsal = Processor(settings.model_copy(update={"features": None}), 0)
    rows = np.zeros((settings.reference_size + 1, 1))
    rehearsal.process_rows(["rehearsal"] * len(rows), rows, None, np.arange(len(rows)), None)


def _table_errors(labels: Sequence[str | None], predictions: Sequence[object]) -> Ints:
    @functools.lru_cache(maxsize=None, typed=True)  # True and 1 are two labels
    def error(label: str | None, prediction: object) -> int:
        return error_of(canonical_label(label), canonical_label(prediction))

    return np.fromiter(itertools.starmap(error, zip(labels, predictions, strict=True)), np.int64, len(labels))


class Processor:
    """The monitors of one partition. However its records are split into calls, the output is the same."""

    def __init__(self, settings: Settings, partition: int, *, trace: bool = False) -> None:
        self.settings, self.partition = settings, partition
        self.next_offset: int | None = None
        self._reader = Reader(settings)
        self.diagnosis = Diagnosis(settings, self._reader)
        self.monitors = PartitionMonitors(settings, partition, trace, self.diagnosis)
        self.shaping = Shaping(self.monitors, settings)
        self.controls = Controls(self.monitors, self.shaping, self._before_change)
        self._express, self._queue = FastPath(self._reader), SampleQueue()

    @property
    def counts(self) -> Counts:
        return self.monitors.counts

    @property
    def labels(self) -> list[str]:
        """The classes, in the order in which a trace numbers them."""
        return list(self.monitors.bank.slots)

    def status(self) -> list[ClassStatus]:
        return self.monitors.bank.statuses()

    def problems(self, *, overall: bool = False) -> list[Problem]:
        """Where the settings do not fit the recent records, or with `overall` all since it was made."""
        return self.diagnosis.problems(overall=overall)

    def prepare(self, progress: Progress | None = None) -> None:
        """Computes the thresholds of restored classes, whose epochs may have begun under other settings."""
        self.controls.release_held()
        self.monitors.bank.prepare(progress)

    def process(self, records: Sequence[RecordLike]) -> Output:
        """Takes the partition's next records, in order. After RegistryAway it has taken none of them."""
        headers = all_headers(records)
        values = self._reader.prepare(records, headers)
        self.controls.release_held()
        for at in itertools.compress(itertools.count(), headers):
            if is_control(headers[at]):
                values[at] = None
        at = 0
        while (at := self._express.take(values, records, at, self._queue, self.counts)) < len(records):
            if len(self._queue.values) >= MOST_QUEUED_BYTES:
                self._flush()
            else:
                self._take(records[at], headers[at])
                at += 1
        self._flush()
        if records:
            self.next_offset = records[-1].offset() + 1
        return self.monitors.take_output()

    def process_rows(
        self,
        labels: Sequence[str | None],
        rows: Floats,
        names: Sequence[str] | None,
        offsets: Ints,
        timestamps: Ints | None,
        *,
        predictions: Sequence[object] | None = None,
        texts: Mapping[float, str] | None = None,
    ) -> Output:
        """Takes a table's rows as if each were a record. What would be a dead letter is a UserError.

        `predictions` are labels, None where a row has none. `texts` has the text behind categories' codes.
        """
        found = {label: self._table_slot(label, names, rows.shape[1]) for label in dict.fromkeys(labels)}
        slots = np.fromiter(map(found.__getitem__, labels), np.int64, len(labels))
        labelled = slots != UNLABELLED
        self.counts.unlabelled += len(slots) - int(labelled.sum())
        shapes = {slot: self.monitors.shapes[slot] for slot in found.values() if slot != UNLABELLED}
        starts, parts = np.zeros(len(slots), np.int64), [np.empty(0)]
        for shape in dict.fromkeys(shapes.values()):  # only references can make these differ
            chosen = np.isin(slots, [slot for slot in shapes if shapes[slot] == shape])
            aligned, unknown = shape.align(None if names is None else tuple(names), rows[chosen])
            starts[chosen] = sum(map(len, parts)) + np.arange(0, aligned.size, shape.width)
            parts.append(aligned.ravel())
            self.counts.unknown_features += unknown
        times = np.full(len(slots), NO_TIME) if timestamps is None else timestamps
        slots, starts, offsets, times = (
            np.asarray(a, np.int64)[labelled] for a in (slots, starts, offsets, times)
        )
        errors = None if predictions is None else _table_errors(labels, predictions)[labelled]
        self.monitors.run(EngineBatch(slots, starts, np.concatenate(parts), offsets, times, errors, texts))
        return self.monitors.take_output()

    def _table_slot(self, label: str | None, columns: Sequence[str] | None, width: int) -> int:
        try:
            if (text := checked_label(label)) is None:
                return UNLABELLED
            names: Names | None = None if columns is None else checked_names(columns)
            slot = self.shaping.slot_for(text, names, width, by_ballot=False)
            self.shaping.settle(slot)
            self.monitors.shapes[slot].check(names, width)
        except Refusal as refusal:
            raise UserError(f"class {str(label)[:60]!r}: {refusal}") from None
        return slot

    def _take(self, record: RecordLike, headers: Headers | None) -> None:
        """The plain way, which any record can go."""
        try:
            if is_control(headers):
                self.controls.obey(record)
            elif isinstance(reading := self._reader.read(record), Reading):
                new = reading.label not in self.monitors.bank.slots
                self._monitor(record, reading)
                self.diagnosis.note(record, reading, new=new)
            elif reading is Passed.UNLABELLED:
                self.counts.unlabelled += 1
                self.diagnosis.note(record, reading)
            else:
                self.counts.skipped += 1
        except Refusal as refusal:
            self.monitors.refuse(record, refusal)

    def _monitor(self, record: RecordLike, reading: Reading) -> None:
        slot = self.shaping.slot_for(reading.label, reading.names, reading.rows.shape[1], by_ballot=True)
        if slot in self.shaping.ballots:
            self._flush()
            self.shaping.vote(slot, record, reading)
            return
        shape = self.monitors.shapes[slot]
        if self._reader.label_name and self._reader.label_name in (shape.names or ()):
            # The class took its shape when the label was a feature. Gone missing, it would raise an alert.
            reading = cast(Reading, self._reader.read(record, with_label=True))
        if not shape.has_room_for(len(reading.rows)):
            raise Refusal("too_large", f"its samples times the class's features pass {MAX_RECORD_VALUES}")
        rows, unknown = shape.align(reading.names, reading.rows)
        self.counts.unknown_features += unknown
        if len(rows) > 1:
            self._flush()
            self.monitors.run_record(record.offset(), slot, rows, reading)
        else:
            self._queue.add(record, slot, rows, reading)
            self._express.open(reading.label, slot, shape, record)

    def _before_change(self, label: str) -> None:
        self._flush()
        self._express.close(label)

    def _flush(self) -> None:
        if self._queue.slots:
            queue, self._queue = self._queue, SampleQueue()
            self.diagnosis.note_samples(*queue.tally())
            self.monitors.run(queue.batch(self.monitors.bank))
