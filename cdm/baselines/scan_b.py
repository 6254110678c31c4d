"""Scan-B (Li, Xie, Dai and Song, 2015): a kernel two-sample test on a sliding window."""

import math
from numbers import Real
from typing import Any, Self

import numpy as np
from scipy.spatial.distance import pdist, squareform

from cdm.arrays import Floats
from cdm.baselines.columns import Columns
from cdm.baselines.distances import squared_distances
from cdm.baselines.mmd import BLOCKS, PAIRS, WINDOW, add_sample, centred, null_deviation, within_blocks
from cdm.baselines.relearning import Relearning
from cdm.baselines.scaling import Scaling
from cdm.baselines.scan_b_thresholds import simulated_threshold
from cdm.drift import Drift
from cdm.kernels.compiled import kernel
from cdm.method import checked_arl0

_BLOCK_ROWS = BLOCKS * WINDOW


class ScanB(Relearning):
    """Compares the last 50 samples with 5 blocks of 50 reference rows. It ignores labels.

    Features are standardised by the reference, and a missing value counts as the mean. The kernel is
    Gaussian, with the median distance between the blocks' rows as its bandwidth.

    Args:
        arl0: mean number of samples to a false alarm; 100 to 1e9. Each reference gets a threshold by
            resampling. That is approximate, and above 8,192 it is an extrapolation.
        reference_size: rows to learn from, of all classes together; 250 or more.
        seed: decides the blocks and the resampling.
        threshold: a threshold of your own, in standard deviations of the statistic. It overrides `arl0`.
    """

    def __init__(
        self,
        *,
        arl0: float = 100_000,
        reference_size: int = 512,
        seed: int = 0,
        threshold: float | None = None,
    ) -> None:
        super().__init__("scan-b", reference_size, _BLOCK_ROWS, seed)
        if threshold is not None and not (isinstance(threshold, Real) and math.isfinite(threshold)):
            raise ValueError(f"threshold must be a finite number or None, not {threshold!r}")
        self._arl0 = checked_arl0(arl0)
        self._threshold = threshold
        self._columns = Columns()

    def fit(self, X: Any, y: Any = None) -> Self:
        """Sets a new reference. `y` is ignored."""
        self._fit(self._columns.read(X))
        return self

    def update(self, X: Any, y: Any = None) -> list[Drift]:
        """Monitors the rows in order, and learns a new reference after each drift. `y` is ignored."""
        rows = self._columns.read(X)
        return self._update(rows, np.arange(len(rows)))

    def _new_chart(self, reference: Floats, rng: np.random.Generator) -> "MmdChart":
        scaling = Scaling(reference)
        blocks = scaling(reference[rng.permutation(len(reference))[:_BLOCK_ROWS]])
        distances = pdist(blocks, "sqeuclidean")
        # The median leaves out equal rows, which can be most pairs if the features are flags or counts.
        sharpness = 1 / (2 * float(np.median(distances[distances > 0]))) if distances.any() else 0.5
        gram = squareform(np.exp(-sharpness * distances))
        centred_gram = centred(gram)
        deviation = null_deviation(centred_gram)
        threshold = self._threshold
        if threshold is None:
            threshold = simulated_threshold(centred_gram / deviation, self._arl0, rng)
        within = within_blocks(gram, np.arange(_BLOCK_ROWS).reshape(BLOCKS, WINDOW))
        return MmdChart(scaling, blocks, sharpness, within, deviation, threshold)


class MmdChart:
    """Computes the statistic for the last B samples against the blocks of one reference."""

    def __init__(
        self,
        scaling: Scaling,
        blocks: Floats,
        sharpness: float,
        within: float,
        deviation: float,
        threshold: float,
    ) -> None:
        self._scaling = scaling
        self._sharpness, self._within, self._deviation = sharpness, within, deviation
        self._threshold = threshold
        # One column for each point: first the blocks' rows, then a ring buffer of the last B samples.
        self._points = np.zeros((blocks.shape[1], _BLOCK_ROWS + WINDOW))
        self._points[:, :_BLOCK_ROWS] = blocks.T
        self._unfinished = np.zeros(WINDOW)
        self._seen = 0

    def advance(self, rows: Floats) -> tuple[Floats, Floats]:
        sums = np.concatenate([self._unfinished, np.zeros(len(rows))])
        kernels = _distances(self._scaling(rows), self._points, self._seen)
        kernels *= -self._sharpness
        _add_samples(sums, np.exp(kernels, out=kernels), self._seen)
        statistics = (self._within + sums[:-WINDOW]) / PAIRS / self._deviation
        statistics[: max(0, WINDOW - 1 - self._seen)] = -np.inf  # the window is not full yet
        self._unfinished = sums[-WINDOW:].copy()
        self._seen += len(rows)
        return statistics, np.full(len(rows), self._threshold)


@kernel
def _distances(rows: Floats, points: Floats, seen: int) -> Floats:
    """The squared distances from each row to all `points`. Each row is then added to the ring buffer."""
    distances = np.empty((len(rows), points.shape[1]))
    for t in range(len(rows)):
        squared_distances(rows[t], points, distances[t])
        points[:, _BLOCK_ROWS + (seen + t) % WINDOW] = rows[t]
    return distances


@kernel
def _add_samples(sums: Floats, kernels: Floats, seen: int) -> None:
    to_earlier, to_blocks = np.empty(WINDOW), np.empty(WINDOW)
    for t in range(len(kernels)):
        for j in range(WINDOW):
            to_earlier[j] = kernels[t, _BLOCK_ROWS + (seen + t - 1 - j) % WINDOW]
            total = 0.0
            for block in range(BLOCKS):
                total += kernels[t, block * WINDOW + j]
            to_blocks[j] = total / BLOCKS
        add_sample(sums[t:], to_earlier, to_blocks)
