"""A history in memory, thinned if it is too big."""

import dataclasses
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from cdm.arrays import Floats, Ints
from cdm.samples import NO_PREDICTION, SampleBatch
from cdm.times import NO_TIME
from worker.reading.shape import Shape

MOST_ROWS = 500_000
_MOST_VALUES = 8_000_000
_FEWEST_ROWS = 4000


@dataclass(frozen=True)
class Stream:
    """Samples in order. Every array has an entry for each."""

    classes: Ints
    rows: Floats
    times: Ints
    errors: Ints
    numbers: Ints  # among all the samples that were read
    ordinals: Ints  # among those of its class
    places: Floats  # on the history's axis: the numbers, until it is laid out in time

    def __len__(self) -> int:
        return len(self.classes)

    def __getitem__(self, chosen: Any) -> Self:
        return type(self)(*(getattr(self, field.name)[chosen] for field in dataclasses.fields(self)))

    @classmethod
    def join(cls, parts: list[Self]) -> Self:
        names = [field.name for field in dataclasses.fields(cls)]
        return cls(*(np.concatenate([getattr(part, name) for part in parts]) for name in names))

    def by_class(self) -> list[Ints]:
        """Each class's samples, the commonest class first."""
        order = np.argsort(self.classes, kind="stable")
        groups = np.split(order, np.flatnonzero(np.diff(self.classes[order])) + 1)
        return sorted(groups, key=len, reverse=True)

    @property
    def has_predictions(self) -> bool:
        return bool((self.errors != NO_PREDICTION).any())

    def signals(self) -> Floats:
        """The features and, if there are predictions, the errors."""
        return np.column_stack([self.rows, self.errors]) if self.has_predictions else self.rows


@dataclass(frozen=True)
class Sample:
    """What is held of a history."""

    labels: tuple[str, ...]
    counts: Ints  # of each class, in the whole history
    names: tuple[str, ...] | None
    stream: Stream
    opening: Stream  # its first samples, with none left out: thinning hides what neighbours share

    @property
    def total(self) -> int:
        return int(self.counts.sum())

    @property
    def is_thinned(self) -> bool:
        return len(self.stream) < self.total

    def in_shape(self, shape: Shape) -> Self:
        stream, opening = (
            dataclasses.replace(each, rows=shape.align(self.names, each.rows)[0])
            for each in (self.stream, self.opening)
        )
        return dataclasses.replace(self, names=shape.names, stream=stream, opening=opening)


def collect(chunks: Iterable[SampleBatch], most_rows: int = MOST_ROWS) -> Sample | None:
    """Thins the commonest classes first, evenly over the whole history. None if there is no sample."""
    codes: dict[str, int] = {}
    counts: list[int] = []
    parts: list[Stream] = []
    lots: list[Floats] = []
    random, opening, names = np.random.default_rng(0), None, None
    total = held = 0
    for chunk in chunks:
        names, room = chunk.names, min(most_rows, max(_MOST_VALUES // chunk.rows.shape[1], _FEWEST_ROWS))
        parts.append(_numbered(chunk, codes, counts, total))
        lots.append(random.random(len(chunk.labels)))
        total, held = total + len(chunk.labels), held + len(chunk.labels)
        if opening is None and held > room:
            opening = Stream.join(parts)[np.arange(room // 4)]
        if held > 1.5 * room:
            held = _thin(parts, lots, np.array(counts), room)
    if not total:
        return None
    _thin(parts, lots, np.array(counts), room)
    return Sample(tuple(codes), np.array(counts), names, parts[0], parts[0] if opening is None else opening)


def _numbered(chunk: SampleBatch, codes: dict[str, int], counts: list[int], first: int) -> Stream:
    classes = [codes.setdefault(str(label), len(codes)) for label in chunk.labels]
    counts += [0] * (len(codes) - len(counts))
    ordinals = []
    for code in classes:
        ordinals.append(counts[code])
        counts[code] += 1
    guesses = chunk.predictions or [None] * len(classes)
    errors = [
        NO_PREDICTION if guess is None else int(guess != label)
        for guess, label in zip(guesses, chunk.labels, strict=True)
    ]
    numbers = first + np.arange(len(classes))
    times = np.full(len(classes), NO_TIME) if chunk.times is None else chunk.times
    return Stream(
        np.array(classes),
        chunk.rows,
        times,
        np.array(errors),
        numbers,
        np.array(ordinals),
        numbers.astype(float),
    )


def _thin(parts: list[Stream], lots: list[Floats], counts: Ints, room: int) -> int:
    """Leaves one part, of about `room` samples at most. A class's share only falls as the history grows."""
    ascending = np.sort(counts)
    most = ((room - (np.cumsum(ascending) - ascending)) / np.arange(len(counts), 0, -1)).max()
    kept = [lot * counts[part.classes] < most for part, lot in zip(parts, lots, strict=True)]
    parts[:] = [part[chosen] for part, chosen in zip(parts, kept, strict=True)]
    parts[:] = [Stream.join(parts)]
    lots[:] = [np.concatenate(lots)[np.concatenate(kept)]]
    return len(parts[0])
