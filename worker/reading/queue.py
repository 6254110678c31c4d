"""Samples that came one to a record, waiting to be monitored as a batch."""

import math
from typing import Any

import numpy as np

from cdm.arrays import Floats, Ints
from cdm.engine.class_monitors import ClassMonitors
from cdm.engine.loop import EngineBatch
from cdm.samples import NO_PREDICTION
from cdm.times import NO_TIME
from cdm.values import feature_value
from worker.reading.mapping.paths import ABSENT
from worker.reading.mapping.reading import Reading, error_of
from worker.records.record import RecordLike

# Absent names cost a record nothing, so the records' own size is no bound.
MOST_QUEUED_BYTES = 16 * 2**20


class Codes(dict[Any, float]):
    """`feature_value` of what is no float, remembered, since hashing a text costs more than its record."""

    def __init__(self) -> None:
        super().__init__({ABSENT: math.nan})
        self.texts: dict[float, str] = {}

    def __missing__(self, value: object) -> float:
        code = self[value] = feature_value(value, self.texts)
        return code


class SampleQueue:
    def __init__(self) -> None:
        self.slots: list[int] = []
        self.records: list[RecordLike] = []
        self.times: list[int] = []
        self.errors: dict[int, int] = {}
        """By place in the queue, for the samples that have a prediction."""
        self.values = bytearray()
        self.codes = Codes()
        self._plain = (0, 0, 0)
        """What `tally` leaves out: the samples that were added the plain way."""

    def add(self, record: RecordLike, slot: int, row: Floats, reading: Reading) -> None:
        count, predicted, timed = self._plain
        self._plain = (count + 1, predicted + bool(reading.predictions), timed + (reading.time != NO_TIME))
        if reading.predictions:
            self.errors[len(self.slots)] = error_of(reading.label, reading.predictions[0])
        self.slots.append(slot)
        self.records.append(record)
        self.times.append(reading.time)
        self.values += row.tobytes()
        self.codes.texts |= reading.texts

    def tally(self) -> tuple[int, int, int]:
        """How many samples came the quick way, how many of them had a prediction, and how many a time."""
        count, predicted, timed = self._plain
        size = len(self.slots)
        return size - count, len(self.errors) - predicted, size - self.times.count(NO_TIME) - timed

    def batch(self, bank: ClassMonitors) -> EngineBatch:
        slots: Ints = np.array(self.slots)
        first, last = self.records[0].offset(), self.records[-1].offset()
        if last - first == len(slots) - 1:
            offsets = np.arange(first, last + 1)
        else:
            offsets = np.array([record.offset() for record in self.records])
        errors = np.full(len(slots), NO_PREDICTION) if self.errors else None
        if errors is not None:
            errors[list(self.errors)] = list(self.errors.values())
        values, times = np.frombuffer(self.values), np.array(self.times)
        return EngineBatch(slots, bank.row_starts(slots), values, offsets, times, errors, self.codes.texts)
