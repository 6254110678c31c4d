"""Reads the samples behind an alert from the topic."""

import contextlib
import heapq
import itertools
import random
from collections import Counter
from collections.abc import Generator, Iterable, Iterator
from typing import Literal, NamedTuple

import numpy as np
import pyarrow as pa

from cdm.arrays import Floats
from cdm.times import NO_TIME
from worker.errors import UserError
from worker.jobs.frames import OFFSET, PREDICTION, TIME, feature_column, places
from worker.kafka import connect
from worker.kafka.deadlines import closing
from worker.kafka.reading import read_committed
from worker.reading import Reader, Reading
from worker.reading.shape import Shape, set_shape, shape_of
from worker.records.record import headers_of
from worker.records.refusal import Refusal
from worker.settings import Settings, load_settings
from worker.wire.alerts import Alert
from worker.wire.control import is_control

_VOTERS = 1000


class _Sample(NamedTuple):
    offset: int
    row: int
    time: int | None
    prediction: str | None
    values: Floats
    texts: dict[float, str]


def fetch_samples(
    alert: Alert,
    *,
    until: Literal["alert", "now"] | None = None,
    limit: int = 100_000,
    details: bool = False,
    settings: Settings | None = None,
) -> pa.Table:
    """The class's samples since the change, in order, with a column for each feature.

    By default they end at the alert if a window confirmed it, and otherwise, as few precede it, at the end of
    the topic. Of more than `limit`, a uniform choice is kept. `details` adds each sample's offset, time and
    prediction. The table is empty if the topic no longer holds any.
    """
    if until not in (None, "alert", "now") or limit < 1:
        raise UserError("until must be 'alert' or 'now', and limit at least 1")
    settings = settings or load_settings()
    to_alert = until == "alert" or (until is None and alert.shift is not None)
    with contextlib.closing(_readings(settings, alert, to_alert)) as readings:
        first = list(itertools.islice(readings, _VOTERS))
        if not first:
            return pa.table({})
        shape = _shape(settings, [reading for _, reading in first])
        samples, draw = _samples(itertools.chain(first, readings), shape), random.Random(alert.id).random
        kept = heapq.nsmallest(limit, samples, key=lambda _: draw())
    return _table(sorted(kept, key=lambda sample: sample[:2]), shape, details)


def _readings(settings: Settings, alert: Alert, to_alert: bool) -> Generator[tuple[int, Reading], None, None]:
    reader, partition = Reader(settings), alert.partition
    start, end = {partition: alert.since_offset}, {partition: alert.offset + 1} if to_alert else None
    found, cause = False, None
    with closing(connect(settings)) as admin:
        for _, run in read_committed(admin, settings, alert.topic, [partition], start=start, end=end):
            records = [record for record in run if not is_control(headers_of(record))]
            reader.prepare(records)
            for record in records:
                try:
                    reading: object = reader.read(record)
                except Refusal as refusal:
                    reading = refusal
                if isinstance(reading, Reading) and reading.label == alert.label:
                    found = True
                    yield record.offset() or 0, reading
                elif record.offset() == alert.offset:
                    cause = str(reading) if isinstance(reading, Refusal) else "its label differs"
    if cause and not found:  # an empty table would pass for samples that have expired
        raise UserError(
            f"the record that raised alert {alert.id} gives no sample of its class ({cause}): "
            "give this job the workers' field, ignore and registry settings"
        )


def _shape(settings: Settings, first: list[Reading]) -> Shape:
    """As the workers decide it: by the setting, or else by most of the first records."""
    if shape := set_shape(settings.features):
        return shape
    return Counter(shape_of(one.names, one.rows.shape[1]) for one in first).most_common(1)[0][0]


def _samples(readings: Iterable[tuple[int, Reading]], shape: Shape) -> Iterator[_Sample]:
    """A record of another shape is left out, as it was a dead letter for the workers."""
    for offset, reading in readings:
        if not shape.has_room_for(len(reading.rows)):
            continue
        try:
            rows, _ = shape.align(reading.names, reading.rows)
        except Refusal:
            continue
        time = None if reading.time == NO_TIME else reading.time
        for row, prediction in enumerate(reading.predictions or [None] * len(rows)):
            # A copy, or one kept row would keep all of its record.
            yield _Sample(offset, row, time, prediction, rows[row].copy(), reading.texts)


def _table(samples: list[_Sample], shape: Shape, details: bool) -> pa.Table:
    rows = np.array([sample.values for sample in samples]).reshape(-1, shape.width)
    shared = {id(sample.texts): sample.texts for sample in samples}  # a record's samples have one dict
    texts = {code: text for some in shared.values() for code, text in some.items()}
    names = shape.names or places(shape.width)
    columns = {name: feature_column(values, texts) for name, values in zip(names, rows.T, strict=True)}
    if details:
        columns[OFFSET] = pa.array([sample.offset for sample in samples], pa.int64())
        columns[TIME] = pa.array([sample.time for sample in samples], pa.timestamp("ms", "UTC"))
        columns[PREDICTION] = pa.array([sample.prediction for sample in samples], pa.string())
    return pa.table(columns)
