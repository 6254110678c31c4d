"""Keeps the highest-ranked samples of a stream, in memory that depends only on how many are kept."""

import dataclasses
from typing import Any, NamedTuple

import numpy as np

from cdm.arrays import Floats
from cdm.samples import SampleBatch
from cdm.values import FIRST_CATEGORY
from worker.reading.shape import Shape

Rank = tuple[float, float]
"""A sample's rank, and a second number that decides between equal ranks."""


class _Piece(NamedTuple):
    batch: SampleBatch
    ranks: Floats
    """A `Rank` in each row."""

    def select(self, chosen: np.ndarray[Any, Any]) -> "_Piece":
        """Copies the chosen samples and only their own categories, so that the rest can be freed."""
        batch = self.batch.select(chosen)
        codes = np.unique(batch.rows[batch.rows >= FIRST_CATEGORY]).tolist()
        texts = {code: batch.texts[code] for code in codes if code in batch.texts}
        return _Piece(dataclasses.replace(batch, texts=texts), self.ranks[chosen])


class Selection:
    def __init__(self, limit: int) -> None:
        self.limit = limit
        self.cutoff: Rank = (-np.inf, -np.inf)
        """A sample that ranks below this will not be kept."""
        self._pieces: list[_Piece] = []
        self._count = 0

    def __len__(self) -> int:
        return min(self._count, self.limit)

    def add(self, batch: SampleBatch, ranks: Floats) -> None:
        """`ranks` has a `Rank` for each sample."""
        if not (chosen := ranks[:, 0] >= self.cutoff[0]).any():
            return
        self._pieces.append(_Piece(batch, ranks).select(chosen))
        self._count += int(chosen.sum())
        # Trimming sorts all the ranks, so once there is a cutoff it waits for a surplus.
        if self._count >= self.limit + (self.limit // 16 if self.cutoff[0] > -np.inf else 0):
            self._trim()

    def take(self, shape: Shape, *, by_rank: bool) -> SampleBatch:
        """Returns the kept samples, in the order of rank or of offset. It can be called only once."""
        self._trim()
        ranks = np.concatenate([piece.ranks for piece in self._pieces])
        batches = []
        while self._pieces:  # popped one by one, so that no row is held more than twice
            batch = self._pieces.pop().batch
            rows = shape.align(batch.names, batch.rows)[0]
            batches.append(dataclasses.replace(batch, rows=rows, names=shape.names))
        joined = SampleBatch.join(batches[::-1])
        del batches
        return joined.select(np.lexsort(ranks.T[::-1] if by_rank else [joined.positions]))

    def _trim(self) -> None:
        if self._count < self.limit:
            return
        ranks = np.concatenate([piece.ranks for piece in self._pieces])
        best = np.lexsort(ranks.T[::-1])[-self.limit :]
        is_kept = np.zeros(len(ranks), bool)
        is_kept[best] = True
        masks = np.split(is_kept, np.cumsum([len(piece.ranks) for piece in self._pieces])[:-1])
        self._pieces = [
            piece if mask.all() else piece.select(mask)
            for piece, mask in zip(self._pieces, masks, strict=True)
            if mask.any()
        ]
        self.cutoff, self._count = (ranks[best[0], 0], ranks[best[0], 1]), self.limit
