"""Routes each record of a partition to a monitor, a ballot, the controls or the dead letters."""

import dataclasses
from collections.abc import Sequence
from typing import cast

import numpy as np

from cdm.engine.threshold_tables import Progress, thresholds_for
from cdm.method import MAX_FEATURES
from cdm.model import ModelMonitor
from cdm.samples import ABSENT, LabelColumn, SampleBatch
from cdm.status import ClassStatus
from worker.errors import UserError
from worker.processor.batches import run_buffer, run_reading, run_table
from worker.processor.controls import Controls
from worker.processor.monitors import PartitionMonitors
from worker.processor.output import Counts, Output
from worker.processor.shaping import Shaping
from worker.reading import BatchReader, Passed, Problem, Reading, SampleBuffer
from worker.reading.buffer import MOST_ROW_BYTES
from worker.reading.mapping.features import checked_names
from worker.reading.shape import Names
from worker.records.record import RecordLike
from worker.records.refusal import Refusal, checked_label
from worker.settings import Settings
from worker.wire.control import dropped_unlabelled

# A pack with more samples is monitored by itself. Smaller ones share the fixed cost of a batch.
_MOST_BUFFERED = 128


def prepare_thresholds(settings: Settings, progress: Progress | None = None) -> None:
    """Computes the thresholds of these settings and loads the kernels, so that no sample waits for them."""
    BatchReader(settings).check()
    for width in (1, MAX_FEATURES):  # the tables of these two widths serve every width between
        for predictions in {False, settings.prediction_field is not None}:
            thresholds_for(settings.method, settings.arl0, width, progress, predictions)
    count = settings.reference_size + 1
    labels = LabelColumn.of(["warm-up"] * count)
    warm_up = Processor(settings.model_copy(update={"features": None}), 0)
    batch = SampleBatch(labels=labels, rows=np.zeros((count, 1)), positions=np.arange(count))
    warm_up.process_rows(batch)
    if settings.model.is_enabled:
        ModelMonitor(settings.model).update(batch)


class Processor:
    """The monitors of one partition. However its records are split into calls, the output is the same."""

    def __init__(self, settings: Settings, partition: int, *, trace: bool = False) -> None:
        self.settings, self.partition = settings, partition
        self.next_offset: int | None = None
        self._reader = BatchReader(settings, by_class=True)
        self.diagnosis = self._reader.diagnosis
        self.monitors = PartitionMonitors(settings, partition, trace, self.diagnosis)
        self.shaping = Shaping(self.monitors, settings)
        self.controls = Controls(self.monitors, self.shaping, self._reader.fast_path.disable)
        self._buffer = SampleBuffer()
        """Samples that came in one record each, and wait to be monitored as a batch."""

    @property
    def counts(self) -> Counts:
        return self.monitors.counts

    @property
    def labels(self) -> list[str]:
        """The classes, in the order in which a trace numbers them."""
        return self.monitors.labels or list(self.monitors.classes.slots)

    def status(self) -> list[ClassStatus]:
        return self.monitors.statuses()

    def problems(self, *, overall: bool = False) -> list[Problem]:
        """Where the settings do not fit the recent records or, with `overall`, all records it has read."""
        return self.diagnosis.problems(overall=overall) + self.monitors.problems()

    def prepare(self, progress: Progress | None = None) -> None:
        """Computes the thresholds of restored classes, whose epochs may have begun under other settings."""
        self.controls.release_held()
        self.monitors.classes.prepare(progress)

    def process(self, records: Sequence[RecordLike]) -> Output:
        """Takes the partition's next records, in order. After RegistryAway it has taken none of them."""
        headers, results = self._reader.scan(records, lambda: self._buffer, MOST_ROW_BYTES)
        self.controls.release_held()
        self.counts.unlabelled += sum(map(dropped_unlabelled, filter(None, headers)))
        for record, result in results:
            try:
                self._take(record, result)
            except Refusal as refusal:
                self.monitors.refuse(record, refusal)
            if len(self._buffer.values) >= MOST_ROW_BYTES:
                self._flush()
        self._flush()
        if records:
            self.next_offset = records[-1].offset() + 1
        return self.monitors.take_output()

    def process_rows(self, batch: SampleBatch, unplaced: Sequence[str] = ()) -> Output:
        """Takes a table's rows as if each were a record. Raises UserError where a record would be refused.

        `unplaced` names the features that the table has met so far but has no column for, since its first
        rows lacked them. They serve to recognise renamed features.
        """
        keys = batch.monitor_keys(self.settings.unlabelled)
        self.counts.unlabelled += int((batch.labels.codes == ABSENT).sum())
        slot_of = [ABSENT] * len(keys.names)
        for code in dict.fromkeys(keys.codes.tolist()):  # new classes get their slots in the rows' order
            if code != ABSENT:
                slot_of[code] = self._table_slot(keys.names[code], batch)
        slots = keys.lookup(slot_of)
        run_table(self.monitors, batch.select(slots != ABSENT), slots[slots != ABSENT], unplaced)
        return self.monitors.take_output()

    def _table_slot(self, key: str, batch: SampleBatch) -> int:
        try:
            names, width = None if batch.names is None else checked_names(batch.names), batch.rows.shape[1]
            slot = self.shaping.slot_for(checked_label(key) or key, names, width, by_ballot=False)
            self.shaping.settle(slot)
            self.monitors.shapes[slot].check(names, width)
        except Refusal as refusal:
            raise UserError(f"class {key[:60]!r}: {refusal}") from None
        return slot

    def _take(self, record: RecordLike, result: Reading | Passed | Refusal) -> None:
        """Handles a record that took the general path. Raises Refusal."""
        if isinstance(result, Refusal):
            raise result
        if result is Passed.CONTROL:
            self._flush()
            self.controls.obey(record)
        elif result is Passed.SKIPPED:
            self.counts.skipped += 1
        elif result is Passed.UNLABELLED:
            self.counts.unlabelled += 1
            self.diagnosis.note(record, result)
        else:
            is_new = result.label not in self.monitors.classes.slots
            for key, reading in result.by_class(self.settings.unlabelled):
                if key is None:
                    self.counts.unlabelled += len(reading.rows)
                else:
                    self._monitor(record, key, reading)
            self.diagnosis.note(record, result, new=is_new)

    def _monitor(self, record: RecordLike, key: str, reading: Reading) -> None:
        """Gives one class its samples from a record. A class without a settled shape takes them as votes."""
        if key not in self.monitors.classes.slots:
            self._flush()
            self.monitors.check_room()
        slot = self.shaping.slot_for(key, reading.names, reading.rows.shape[1], by_ballot=True)
        voted = 0
        if slot in self.shaping.ballots:
            self._flush()
            voted = self.shaping.vote(slot, record, reading)
            self.counts.unlabelled += voted * (reading.label is None)
            if voted == len(reading.rows):
                return
            reading = reading.select(np.arange(voted, len(reading.rows)))
        self._run(record, key, slot, reading, voted)

    def _run(self, record: RecordLike, key: str, slot: int, reading: Reading, first_row: int) -> None:
        """Monitors samples of a class whose shape is settled, at once or by way of the buffer."""
        shape, reader, count = self.monitors.shapes[slot], self._reader.general_path, len(reading.rows)
        if reading.times is None and reader.label_name and reader.label_name in (shape.names or ()):
            # The class got its shape when the label was a feature. Leaving it blank would raise an alert.
            again = cast(Reading, reader.read(record, with_label=True))
            reading = dict(again.by_class(self.settings.unlabelled))[key]
        if reading.shares_time:
            shape.check_room(count)
        if reading.shares_time or first_row or count > _MOST_BUFFERED:
            self._flush()
            unknown = run_reading(self.monitors, record.offset(), slot, reading, first_row)
            self.counts.unlabelled += count * (reading.label is None)
        else:
            rows, unknown = shape.align(reading.names, reading.rows)
            self._buffer.add(record, key, dataclasses.replace(reading, rows=rows), shape, slot)
            if reading.times is None:
                self._reader.fast_path.enable(key, shape, record, slot)
        if unknown:
            self.counts.unknown_features += unknown
            self.diagnosis.note_unknown_names([(record, shape)])

    def _names_of(self, record: RecordLike) -> Names | None:
        return cast(Reading, self._reader.general_path.read(record)).names

    def _flush(self) -> None:
        if len(self._buffer):
            buffer, self._buffer = self._buffer, SampleBuffer()
            run_buffer(self.monitors, buffer, self._names_of)
