"""Loads a history into memory, and thins it if it is too big."""

import dataclasses
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Self

import numpy as np

from cdm.arrays import Floats, Ints
from cdm.samples import ABSENT, NO_PREDICTION, LabelColumn, SampleBatch
from worker.reading.shape import Shape

MOST_ROWS = 500_000
_MOST_VALUES = 8_000_000
_FEWEST_ROWS = 4000


@dataclass(frozen=True, kw_only=True)
class ReplayBatch(SampleBatch):
    """Samples of a loaded history. Their `positions` count all samples that were read, kept or not."""

    classes: Ints
    """Each sample's class, as an index into `LoadedHistory.labels`."""
    ordinals: Ints
    """Each sample's number within its class."""
    places: Floats
    """Each sample's place on the history's axis: its time in seconds, or else its position."""

    @classmethod
    def join(cls, parts: list[Self]) -> Self:
        columns = {}
        for name, first in vars(parts[0]).items():
            if isinstance(first, np.ndarray | LabelColumn):
                join = np.concatenate if isinstance(first, np.ndarray) else LabelColumn.join
                columns[name] = join([getattr(part, name) for part in parts])
        return dataclasses.replace(parts[0], **columns)

    def by_class(self) -> list[Ints]:
        """The indices of each class's samples, the commonest class first."""
        order = np.argsort(self.classes, kind="stable")
        groups = np.split(order, np.flatnonzero(np.diff(self.classes[order])) + 1)
        return sorted(groups, key=len, reverse=True)

    @property
    def has_predictions(self) -> bool:
        return bool(np.any(self.errors() != NO_PREDICTION))

    def signals(self) -> Floats:
        """The features, with the errors as a last column if there are predictions."""
        return np.column_stack([self.rows, self.errors()]) if self.has_predictions else self.rows


@dataclass(frozen=True)
class LoadedHistory:
    labels: tuple[str, ...]
    counts: Ints
    """The number of samples of each class, before thinning."""
    samples: ReplayBatch
    opening: ReplayBatch
    """The first samples, unthinned, because thinning hides the dependence between neighbours."""

    @property
    def total(self) -> int:
        return int(self.counts.sum())

    @property
    def is_thinned(self) -> bool:
        return len(self.samples) < self.total

    def in_shape(self, names: tuple[str, ...], shape: Shape) -> Self:
        """The history with the features of `shape`, given the `names` of its present ones."""
        samples, opening = (
            dataclasses.replace(batch, names=shape.names, rows=shape.align(names, batch.rows)[0])
            for batch in (self.samples, self.opening)
        )
        return dataclasses.replace(self, samples=samples, opening=opening)


def load(batches: Iterable[SampleBatch], most_rows: int = MOST_ROWS) -> LoadedHistory | None:
    """Reads all batches, and keeps a random `most_rows` samples or so. None if there is no sample."""
    codes: dict[str, int] = {}
    counts: list[int] = []
    parts: list[ReplayBatch] = []
    draws: list[Floats] = []
    random, opening = np.random.default_rng(0), None
    total = kept = 0
    for batch in batches:
        room = min(most_rows, max(_MOST_VALUES // batch.rows.shape[1], _FEWEST_ROWS))
        parts.append(_numbered(batch, codes, counts, total))
        draws.append(random.random(len(batch)))
        total, kept = total + len(batch), kept + len(batch)
        if opening is None and kept > room:
            opening = ReplayBatch.join(parts).select(np.arange(room // 4))
        if kept > 1.5 * room:
            kept = _thin(parts, draws, np.array(counts), room)
    if not total:
        return None
    _thin(parts, draws, np.array(counts), room)
    return LoadedHistory(tuple(codes), np.array(counts), parts[0], opening or parts[0])


def _numbered(batch: SampleBatch, codes: dict[str, int], counts: list[int], first: int) -> ReplayBatch:
    """Numbers the samples from `first`, and adds them to the classes' `codes` and `counts`."""
    classes = [codes.setdefault(str(label), len(codes)) for label in batch.labels]
    counts += [0] * (len(codes) - len(counts))
    ordinals = []
    for code in classes:
        ordinals.append(counts[code])
        counts[code] += 1
    positions = first + np.arange(len(batch))
    return ReplayBatch(
        labels=batch.labels,
        rows=batch.rows,
        names=batch.names,
        times=batch.all_times(),
        predictions=batch.predictions or LabelColumn((), np.full(len(batch), ABSENT)),
        positions=positions,
        classes=np.array(classes),
        ordinals=np.array(ordinals),
        places=positions.astype(float),
    )


def _thin(parts: list[ReplayBatch], draws: list[Floats], counts: Ints, room: int) -> int:
    """Joins `parts` into one of about `room` samples at most, and returns its length.

    Only the commonest classes lose samples. A sample stays while its random draw is under its class's share,
    and that share only falls as the history grows, so the result does not depend on the batch sizes.
    """
    ascending = np.sort(counts)
    most = ((room - (np.cumsum(ascending) - ascending)) / np.arange(len(counts), 0, -1)).max()
    kept = [draw * counts[part.classes] < most for part, draw in zip(parts, draws, strict=True)]
    parts[:] = [part.select(chosen) for part, chosen in zip(parts, kept, strict=True)]
    parts[:] = [ReplayBatch.join(parts)]
    draws[:] = [np.concatenate(draws)[np.concatenate(kept)]]
    return len(parts[0])
