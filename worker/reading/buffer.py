"""Collects the samples of many records, in order, and turns them into columns."""

import dataclasses
import functools
import itertools
import math
import operator
import weakref
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from cdm.arrays import Floats, Ints
from cdm.categories import coded_rows
from cdm.samples import LabelColumn, Outcomes, SampleBatch
from cdm.times import NO_TIME
from cdm.values import feature_value
from worker.reading.mapping.paths import ABSENT
from worker.reading.mapping.reading import Reading, Samples, error_of
from worker.reading.shape import Names, Shape, set_shape, usual_shape
from worker.records.record import RecordLike
from worker.records.refusal import Refusal

# A sparse record expands to a full row, so the size of the records does not bound the size of their rows.
MOST_ROW_BYTES = 16 * 2**20
_MOST_VOTES = 10_000
NO_SLOT = -1
LABELLED, PREDICTED, VERSIONED = 1, 2, 4


class Codes(dict[Any, float]):
    """A cache of `feature_value` for values that are not floats, since hashing a text is slow."""

    def __init__(self) -> None:
        super().__init__({ABSENT: math.nan})
        self.texts: dict[float, str] = {}

    def __missing__(self, value: object) -> float:
        code = self[value] = feature_value(value, self.texts)
        return code


@dataclass(slots=True, eq=False)
class Tags:
    """What is known of a sample apart from its features and time. Many samples share one instance."""

    key: str | None
    """The monitor key, or None for an unlabelled sample that is skipped."""
    label: str | None
    prediction: str | None
    version: str | None
    shape: Shape
    """The columns of the sample's row in the buffer."""
    slot: int = NO_SLOT
    """The class's slot, if a processor reads the samples."""
    error: int = 0
    width: int = 0
    flags: int = 0
    """Which of LABELLED, PREDICTED and VERSIONED hold."""

    def __post_init__(self) -> None:
        self.error, self.width = error_of(self.label, self.prediction), self.shape.width
        self.flags = (
            LABELLED * bool(self.label) + PREDICTED * bool(self.prediction) + VERSIONED * bool(self.version)
        )


class SampleBuffer:
    """Samples in the order of their records. Their rows lie end to end, and may differ in shape."""

    def __init__(self, text: tuple[str, ...] = ()) -> None:
        """`text` names the features whose numbers `batches` turns into categories."""
        self._text = text
        self._columns: BufferColumns | None = None
        self.tags: list[Tags] = []
        self.records: list[RecordLike] = []
        self.times: list[int] = []
        self.values = bytearray()
        self.codes = Codes()
        self.grouped: dict[int, Reading] = {}
        """The readings whose samples share one time, by the index of their first sample."""
        self.has_repeated_records = False
        """Whether some record gave more than one sample."""
        self.refused: list[tuple[RecordLike, Refusal]] = []
        self.skipped = 0
        """Control records, and deletions from a database."""
        self.unreadable_unlabelled = 0
        """Unlabelled records that were skipped, and gave no sample."""
        self.unknown_features = 0
        """Values that the fast path dropped because their class has no feature of that name."""

    def __len__(self) -> int:
        return len(self.tags)

    @property
    def unlabelled(self) -> int:
        """How many samples have no label, whether they are watched or skipped."""
        return self.unreadable_unlabelled + operator.countOf(
            map(operator.attrgetter("label"), self.tags), None
        )

    def add(
        self, record: RecordLike, key: str | None, reading: Reading, shape: Shape, slot: int = NO_SLOT
    ) -> None:
        """Appends the samples of one monitor key. `reading.rows` must have the columns of `shape`."""
        count = len(reading.rows)
        self.has_repeated_records |= count > 1 or bool(self.records and self.records[-1] is record)
        if reading.shares_time:
            self.grouped[len(self)] = reading
        pairs = list(
            zip(reading.predictions or [None] * count, reading.versions or [None] * count, strict=True)
        )
        tags = {pair: Tags(key, reading.label, *pair, shape, slot) for pair in set(pairs)}
        self.tags += map(tags.__getitem__, pairs)
        self.records += [record] * count
        self.times += [reading.time] * count if reading.times is None else reading.times.tolist()
        self.values += reading.rows.tobytes()
        self.codes.texts |= reading.texts

    def numbers(self, name: str) -> Ints:
        """An integer attribute of each sample's tags."""
        return np.fromiter(map(operator.attrgetter(name), self.tags), np.int64, len(self))

    def offsets(self) -> Ints:
        return np.fromiter(map(operator.methodcaller("offset"), self.records), np.int64, len(self))

    def columns(self) -> "BufferColumns":
        if self._columns is None or len(self._columns.codes) != len(self):
            self._columns = BufferColumns(self)
        return self._columns

    def outcomes(self) -> Outcomes:
        """Every sample's label, prediction, version, time and offset."""
        return self.columns().outcomes

    def shape(self, features: Names | int | None, key: str | None = None) -> Shape | None:
        """The features that the workers' rule gives these samples, or None if there are none.

        `features` is the setting of that name. With `key`, only the samples of that class count.
        """
        if fixed := set_shape(features):
            return fixed
        columns, values = self.columns(), np.frombuffer(self.values)
        votes = [
            Samples(
                "", shape.names, values[None, columns.starts[index] : columns.starts[index] + shape.width]
            )
            for index in columns.first_of_each_record(columns.of_class(key))[:_MOST_VOTES].tolist()
            if (shape := self.tags[index].shape).width
            and (shape.names is not None or features in (None, shape.width))
        ]
        return usual_shape(votes)[0] if votes else None

    def batches(self, shape: Shape, key: str | None = None) -> Iterator[SampleBatch]:
        """The monitored samples, or those of the class `key`, in the columns of `shape`.

        A record that does not fit the shape is added to `refused`, as a worker would refuse it.
        """
        columns = self.columns()
        chosen = self._fitting(columns.of_class(key), shape)
        step = max(1, MOST_ROW_BYTES // (8 * max(shape.width, 1)))
        for start in range(0, len(chosen), step):
            batch = columns.batch(chosen[start : start + step], shape)
            yield dataclasses.replace(
                batch, rows=coded_rows(batch.rows, shape.names, self._text, self.codes.texts)
            )

    def _fitting(self, chosen: Ints, shape: Shape) -> Ints:
        """Those of the chosen samples that fit the shape. The records of the others go to `refused`."""
        misfits: dict[int, Refusal] = {}
        for own, places in self.columns().by_shape(chosen):
            try:
                shape.check(own.names, own.width)
            except Refusal as refusal:
                misfits |= dict.fromkeys(chosen[places].tolist(), refusal)
        for index in np.intersect1d(chosen, list(self.grouped)).astype(np.int64).tolist():
            count = len(self.grouped[index].rows)
            try:
                shape.check_room(count)
            except Refusal as refusal:
                misfits |= dict.fromkeys(range(index, index + count), refusal)
        once = {id(self.records[index]): (self.records[index], misfits[index]) for index in sorted(misfits)}
        self.refused += once.values()
        return chosen[~np.isin(chosen, list(misfits))]


class BufferColumns:
    """A buffer's samples as arrays. The buffer must not grow while this is in use."""

    def __init__(self, buffer: SampleBuffer) -> None:
        # A proxy avoids a reference cycle, which would keep the records alive until a garbage collection.
        self._buffer: SampleBuffer = weakref.proxy(buffer)
        places = dict(zip(dict.fromkeys(buffer.tags), itertools.count()))
        self.tags = list(places)
        """The distinct tags."""
        self.codes: Ints = np.fromiter(map(places.__getitem__, buffer.tags), np.int64, len(buffer))
        """For each sample, the place of its tags in `tags`."""
        self.times: Ints = np.array(buffer.times, np.int64)
        shapes: dict[Shape, int] = {}
        self.shape_codes = self._spread([shapes.setdefault(one.shape, len(shapes)) for one in self.tags])
        """For each sample, a number that stands for its shape."""
        self._shapes = list(shapes)

    @property
    def keys(self) -> LabelColumn:
        return self._column("key")

    @functools.cached_property
    def outcomes(self) -> Outcomes:
        predictions, versions = self._column("prediction"), self._column("version")
        return Outcomes(
            labels=self._column("label"),
            positions=self._buffer.offsets(),
            times=self.times if (self.times != NO_TIME).any() else None,
            predictions=predictions if predictions.names else None,
            versions=versions if versions.names else None,
        )

    def of_class(self, key: str | None) -> Ints:
        """The indices of the class's samples, or with None of all samples that are monitored."""
        return np.flatnonzero(
            self._spread([one.key is not None and key in (None, one.key) for one in self.tags])
        )

    def first_of_each_record(self, chosen: Ints) -> Ints:
        """Leaves out the later samples of each record. Every sample of a pack counts as a record."""
        is_first = np.ones(len(self.codes), bool)
        for index, reading in self._buffer.grouped.items():
            is_first[index + 1 : index + len(reading.rows)] = False
        return chosen[is_first[chosen]]

    def by_shape(self, chosen: Ints) -> Iterator[tuple[Shape, Ints]]:
        """Each shape among the chosen samples, with the places in `chosen` of the samples that have it."""
        return ((self._shapes[code], places) for code, places in groups(self.shape_codes[chosen]))

    def rows(self, chosen: Ints, width: int) -> Floats:
        """A copy of the rows of samples that all have this width."""
        if not width:
            return np.empty((len(chosen), 0))
        windows = np.lib.stride_tricks.sliding_window_view(np.frombuffer(self._buffer.values), width)
        return windows[self.starts[chosen]]

    def batch(self, chosen: Ints, shape: Shape) -> SampleBatch:
        """The chosen samples, which must fit `shape`, in its columns."""
        rows = np.empty((len(chosen), shape.width))
        for own, places in self.by_shape(chosen):
            if own == shape and len(places) == len(chosen):
                rows = self.rows(chosen, own.width)
            else:
                rows[places] = shape.align(own.names, self.rows(chosen[places], own.width))[0]
        columns = vars(self.outcomes.select(chosen))
        return SampleBatch(**columns, rows=rows, names=shape.names, texts=self._buffer.codes.texts)

    @functools.cached_property
    def starts(self) -> Ints:
        """Where each sample's row starts among the buffer's values."""
        widths = self._spread([one.width for one in self.tags])
        starts: Ints = np.cumsum(widths) - widths
        return starts

    def _column(self, name: str) -> LabelColumn:
        return LabelColumn.of(map(operator.attrgetter(name), self.tags))[self.codes]

    def _spread(self, values: Sequence[int]) -> Ints:
        """For each sample, the value that belongs to its tags."""
        spread: Ints = np.array(values, np.int64)[self.codes]
        return spread


def groups(codes: Ints) -> Iterator[tuple[int, Ints]]:
    """Each distinct code with the places that have it, in rising order.

    >>> [(code, places.tolist()) for code, places in groups(np.array([7, 3, 7]))]
    [(3, [1]), (7, [0, 2])]
    """
    order = np.argsort(codes, kind="stable")
    for places in np.split(order, np.flatnonzero(np.diff(codes[order])) + 1) if len(codes) else ():
        yield int(codes[places[0]]), places
