"""Loads a history into memory, and thins it if it is too big."""

import dataclasses
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Generic, Self, TypeVar

import numpy as np

from cdm.arrays import Floats, Ints
from cdm.method import Unlabelled
from cdm.samples import ABSENT, NO_PREDICTION, LabelColumn, Outcomes, SampleBatch
from worker.reading.shape import Shape

MOST_ROWS = 500_000
_MOST_VALUES = 8_000_000
_FEWEST_ROWS = 4000
_OUTCOMES_PER_ROW = 4  # an outcome is small, so this many times more of them are kept
_MOST_TEXTS = 100_000

_Batch = TypeVar("_Batch", bound=Outcomes)


@dataclass(frozen=True, kw_only=True)
class ReplayBatch(SampleBatch):
    """Samples for the class monitors. Their `positions` count all such samples, whether kept or not."""

    classes: Ints
    """The class that monitors each sample, as an index into `LoadedHistory.labels`."""
    ordinals: Ints
    """Each sample's number within its class."""
    places: Floats
    """Each sample's place on the history's axis: its time in seconds, or else its position."""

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
        errors = self.errors()
        return (
            np.column_stack([self.rows, errors]) if errors is not None and self.has_predictions else self.rows
        )


@dataclass(frozen=True, kw_only=True)
class LoadedHistory:
    labels: tuple[str, ...]
    counts: Ints
    """The number of samples of each class, before thinning."""
    skipped: int
    """The number of unlabelled samples that no class monitors."""
    samples: ReplayBatch
    opening: ReplayBatch
    """The first samples, unthinned, because thinning hides the dependence between neighbours."""
    outcomes: Outcomes
    """For the model monitor. They include skipped samples, and thinning keeps the shares of their classes."""

    @property
    def total(self) -> int:
        return int(self.counts.sum())

    @property
    def is_thinned(self) -> bool:
        return len(self.samples) < self.total

    @property
    def outcome_share(self) -> float:
        """The share of all samples that `outcomes` holds."""
        return len(self.outcomes) / (self.total + self.skipped)

    def in_shape(self, names: tuple[str, ...], shape: Shape) -> Self:
        """The history with the features of `shape`, given the `names` of its present ones."""
        samples, opening = (
            dataclasses.replace(batch, names=shape.names, rows=shape.align(names, batch.rows)[0])
            for batch in (self.samples, self.opening)
        )
        return dataclasses.replace(self, samples=samples, opening=opening)


class _Pool(Generic[_Batch]):
    """Gathers batches, and thins them at random.

    Each sample has one random draw, and stays while that is under the share to keep. Shares only fall as the
    history grows, so the result does not depend on the batch sizes.
    """

    def __init__(self) -> None:
        self._parts: list[_Batch] = []
        self._draws: list[Floats] = []
        self._random = np.random.default_rng(0)
        self.size = 0

    def add(self, batch: _Batch) -> None:
        self._parts.append(batch)
        self._draws.append(self._random.random(len(batch)))
        self.size += len(batch)

    def thin(self, share_to_keep: Callable[[_Batch], Floats | float]) -> _Batch:
        """Returns all the samples that stay, as one batch."""
        kept = [draws < share_to_keep(part) for part, draws in zip(self._parts, self._draws, strict=True)]
        self._parts = [part.select(chosen) for part, chosen in zip(self._parts, kept, strict=True)]
        self._parts, self._draws = (
            [self._parts[0].join(self._parts)],
            [np.concatenate(self._draws)[np.concatenate(kept)]],
        )
        self.size = len(self._parts[0])
        return self._parts[0]


def load(
    batches: Iterable[SampleBatch], unlabelled: Unlabelled, most_rows: int = MOST_ROWS
) -> LoadedHistory | None:
    """Reads all batches, and keeps about `most_rows` samples at most. None if no class has a sample."""
    codes: dict[str, int] = {}
    counts: list[int] = []
    texts: dict[float, str] = {}
    samples, outcomes = _Pool[ReplayBatch](), _Pool[Outcomes]()
    opening, most_outcomes = None, _OUTCOMES_PER_ROW * most_rows
    read = monitored = 0

    def thin_samples() -> ReplayBatch:
        shares = _class_shares(np.array(counts), room)
        return samples.thin(lambda part: shares[part.classes])

    def thin_outcomes() -> Outcomes:
        return outcomes.thin(lambda _: most_outcomes / read)

    for batch in batches:
        room = min(most_rows, max(_MOST_VALUES // batch.rows.shape[1], _FEWEST_ROWS))
        if len(texts) < _MOST_TEXTS:
            texts |= batch.texts
        outcomes.add(whole := _outcomes(batch, read))
        samples.add(numbered := _numbered(whole, batch, unlabelled, codes, counts, monitored))
        read, monitored = read + len(batch), monitored + len(numbered)
        if opening is None and samples.size > room:
            opening = samples.thin(lambda _: 1).select(np.arange(room // 4))
        if samples.size > 1.5 * room:
            thin_samples()
        if outcomes.size > 1.5 * most_outcomes:
            thin_outcomes()
    if not monitored:
        return None
    kept = dataclasses.replace(thin_samples(), texts=texts)
    return LoadedHistory(
        labels=tuple(codes),
        counts=np.array(counts),
        skipped=read - monitored,
        samples=kept,
        opening=opening or kept,
        outcomes=thin_outcomes(),
    )


def _outcomes(batch: SampleBatch, first: int) -> Outcomes:
    """The batch's outcomes, numbered from `first`. Every column is present, so that batches can be joined."""
    blank = LabelColumn.blank(len(batch))
    return Outcomes(
        labels=batch.labels,
        positions=first + np.arange(len(batch)),
        times=batch.all_times(),
        predictions=batch.predictions or blank,
        versions=batch.versions or blank,
    )


def _numbered(
    outcomes: Outcomes,
    batch: SampleBatch,
    unlabelled: Unlabelled,
    codes: dict[str, int],
    counts: list[int],
    first: int,
) -> ReplayBatch:
    """The monitored samples, numbered from `first`. Adds them to the classes' `codes` and `counts`."""
    keys = batch.monitor_keys(unlabelled)
    is_monitored = keys.codes != ABSENT
    outcomes = outcomes.select(is_monitored)
    classes = [codes.setdefault(key, len(codes)) for key in keys if key is not None]
    counts += [0] * (len(codes) - len(counts))
    ordinals = []
    for code in classes:
        ordinals.append(counts[code])
        counts[code] += 1
    positions = first + np.arange(len(classes))
    return ReplayBatch(
        labels=outcomes.labels,
        times=outcomes.times,
        predictions=outcomes.predictions,
        rows=batch.rows[is_monitored],
        names=batch.names,
        positions=positions,
        classes=np.array(classes, np.int64),
        ordinals=np.array(ordinals, np.int64),
        places=positions.astype(float),
    )


def _class_shares(counts: Ints, room: int) -> Floats:
    """The share of each class to keep so that `room` samples stay. Only the commonest classes lose any."""
    ascending = np.sort(counts)
    most = ((room - (np.cumsum(ascending) - ascending)) / np.arange(len(counts), 0, -1)).max()
    shares: Floats = most / counts
    return shares
