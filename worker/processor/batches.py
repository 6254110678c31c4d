"""Gives samples from a buffer, a record or a table to a partition's monitors, in the engine's form."""

import dataclasses
import itertools
from collections.abc import Callable, Sequence

import numpy as np

from cdm.arrays import Ints
from cdm.drift import Drift
from cdm.engine.loop import EngineBatch
from cdm.samples import NO_PREDICTION, SampleBatch
from worker.processor.monitors import PartitionMonitors
from worker.reading import Reading, SampleBuffer
from worker.reading.buffer import NO_SLOT
from worker.reading.renames import ENOUGH_RECORDS, with_renaming
from worker.reading.shape import Names, Shape
from worker.records.record import RecordLike


def run_buffer(
    monitors: PartitionMonitors, buffer: SampleBuffer, names_of: Callable[[RecordLike], Names | None]
) -> None:
    """Monitors a buffer's samples, each with a time of its own. `names_of` reads a record's names again."""
    slots, errors, offsets = buffer.numbers("slot"), buffer.numbers("error"), _offsets(buffer)
    widths, times = buffer.numbers("width"), np.array(buffer.times)
    kept = np.flatnonzero(slots != NO_SLOT)
    is_watching = monitors.settings.unlabelled == "watch"
    monitors.counts.unlabelled += buffer.unlabelled if is_watching else len(slots) - len(kept)
    monitors.counts.unknown_features += buffer.unknown_features
    if not len(kept):
        return
    chosen = kept if len(kept) < len(slots) else slice(None)
    batch = EngineBatch(
        slots[chosen],
        (np.cumsum(widths) - widths)[chosen],
        np.frombuffer(buffer.values),
        offsets[chosen],
        times[chosen],
        errors[chosen] if (errors != NO_PREDICTION).any() else None,
        buffer.codes.texts,
        np.full(len(kept), True),
    )

    def annotate(drift: Drift) -> Drift:
        tags, record = buffer.tags[kept[drift.index]], buffer.records[kept[drift.index]]
        return _annotated(drift, tags.version, tags.shape, names_of(record))

    def row_of(index: int) -> int:
        record, at = buffer.records[kept[index]], int(kept[index])
        return sum(
            1 for _ in itertools.takewhile(lambda other: other is record, reversed(buffer.records[:at]))
        )

    monitors.run(batch, annotate=annotate, row_of=row_of)


def _offsets(buffer: SampleBuffer) -> Ints:
    """The offsets of one partition's records. Usually they are consecutive, and two of them tell the rest."""
    first, last = buffer.records[0].offset(), buffer.records[-1].offset()
    is_consecutive = last - first == len(buffer) - 1 and not buffer.has_repeated_records
    return np.arange(first, last + 1) if is_consecutive else buffer.offsets()


def run_reading(
    monitors: PartitionMonitors, offset: int, slot: int, reading: Reading, first_row: int = 0
) -> int:
    """Monitors samples of one record. Returns how many of their values have names that the class lacks.

    `first_row` is the place of the reading's first sample in the record.
    """
    shape, count = monitors.shapes[slot], len(reading.rows)
    if not shape.has_room_for(count):  # a sparse pack, which would be too large once aligned
        halves = np.array_split(np.arange(count), 2)
        return sum(
            run_reading(monitors, offset, slot, reading.select(h), first_row + int(h[0])) for h in halves
        )
    rows, unknown = shape.align(reading.names, reading.rows)
    batch = EngineBatch(
        np.full(count, slot),
        np.arange(0, rows.size, shape.width),
        rows.ravel(),
        np.full(count, offset),
        reading.all_times(),
        reading.errors(),
        reading.texts,
        np.full(count, not reading.shares_time),
    )

    def annotate(drift: Drift) -> Drift:
        return _annotated(
            drift, reading.versions[drift.index] if reading.versions else None, shape, reading.names
        )

    monitors.run(batch, annotate=annotate, row_of=lambda index: first_row + index)
    return unknown


def run_table(monitors: PartitionMonitors, batch: SampleBatch, slots: Ints, unplaced: Sequence[str]) -> None:
    """Monitors a table's rows, each in its slot's class. `Processor.process_rows` describes `unplaced`."""
    shapes = {slot: monitors.shapes[slot] for slot in np.unique(slots).tolist()}
    starts, parts = np.zeros(len(slots), np.int64), [np.empty(0)]
    for shape in dict.fromkeys(shapes.values()):  # only pushed references can make the shapes differ
        chosen = np.isin(slots, [slot for slot in shapes if shapes[slot] == shape])
        aligned, unknown = shape.align(batch.names, batch.rows[chosen])
        starts[chosen] = sum(map(len, parts)) + np.arange(0, aligned.size, shape.width)
        parts.append(aligned.ravel())
        monitors.counts.unknown_features += unknown
    positions, times = (
        np.ascontiguousarray(column, np.int64) for column in (batch.positions, batch.all_times())
    )
    samples = EngineBatch(slots, starts, np.concatenate(parts), positions, times, batch.errors(), batch.texts)

    def names_at(index: int) -> Names | None:
        """The names that the row's record seems to have had."""
        if not unplaced or batch.names is None:
            return batch.names
        return (*itertools.compress(batch.names, (~np.isnan(batch.rows[index])).tolist()), *unplaced)

    def annotate(drift: Drift) -> Drift:
        version = batch.versions[drift.index] if batch.versions else None
        return _annotated(drift, version, shapes[slots[drift.index]], names_at(drift.index))

    monitors.run(samples, annotate=annotate)
    for index in range(len(slots))[-ENOUGH_RECORDS:] if unplaced else ():
        monitors.diagnosis.note_names(shapes[slots[index]], names_at(index))


def _annotated(drift: Drift, version: str | None, shape: Shape, names: Names | None) -> Drift:
    """Adds what only the record that raised the drift can tell: the model's version, and renamed features."""
    return dataclasses.replace(with_renaming(drift, shape, names), model_version=version)
