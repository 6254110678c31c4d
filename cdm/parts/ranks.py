"""Sequential ranks: each feature is ranked against all that its class has seen, in fixed memory.

A feature has 16 bins, cut at order statistics of the reference. Their probabilities are Dirichlet, so the
counts c_k, which start at the gaps between the edges' ranks and gain 1 with each sample, are a Pólya urn.
For a sample in bin b and a fresh uniform v,

    p = (Σ_{k<b} c_k + v·c_b) / Σ c

is exactly uniform and independent of the p before it, whatever the data and however few the reference's rows.

model:      the number of reference rows; each feature's 15 edges and +∞; the edges' u, in 32 bits
running:    a leading 0; each feature's 16 cumulative sums of c, exact to 2⁵³; its 16 CUSUM charts
constants:  for each bin, what it adds to the totals; the charts' constants
"""

from typing import Any

import numpy as np

from cdm.arrays import Floats, Ints
from cdm.kernels.compiled import hot_kernel
from cdm.kernels.lanes import add_floats, count_below
from cdm.kernels.ordering import random_bits, sort_key
from cdm.kernels.span import span
from cdm.method import Method
from cdm.parts import charts
from cdm.parts.charts import WIDE, Alternative, Design, advance_wide, highest
from cdm.parts.part import Clue, Fitting, Part, PartState
from cdm.thresholds import Progress, Thresholds

BINS = 16
DESIGN = Design(
    [
        *(Alternative("shift", sign * size) for size in (0.2, 0.45, 1, 2.2) for sign in (1, -1)),
        *(Alternative("scale", size) for size in (0.4, 0.75, 1.3, 2.2)),
        *(Alternative("mass", sign * size) for size in (0.05, 0.3) for sign in (1, -1)),
    ]
)
_AMOUNTS = np.linspace(0, 3, 151)[1:]


def edge_ranks(rows: int) -> Ints:
    """The ranks, from 1, of the reference rows that become bin edges. They are denser in the tails."""
    inner = np.floor(charts.normal_places(rows, BINS - 3)[: BINS // 2 - 2] * (rows + 1) + 0.499)
    # Where rows are few, the tail's edges would coincide.
    lower = np.minimum(np.maximum(np.append(1, inner), np.arange(1, BINS // 2)), (rows + 1) // 2)
    return np.concatenate([lower, [(rows + 1) // 2], rows + 1 - lower[::-1]]).astype(np.int64)


@hot_kernel
def find_bins(edges: Floats, ties: Any, x: Floats, row: int, salt: int, bins: Ints) -> None:
    """Sets `bins` to the number of each feature's edges that lie below its (value, u)."""
    for j in range(len(x)):
        at, key = BINS * j, sort_key(x[j])
        b = count_below(edges, at, key, BINS)
        if edges[np.uint64(at + b)] == key:
            u = np.uint32(random_bits(salt, row, j) >> np.uint64(32))
            while b < BINS - 1 and edges[np.uint64(at + b)] == key and ties[np.uint64(at + b)] < u:
                b += 1
        bins[j] = b


@hot_kernel
def draw_ranks(
    totals: Floats, additions: Floats, bins: Ints, width: int, row: int, salt: int, p: Floats
) -> None:
    """Sets `p` to each feature's rank, and counts the sample. v and u are the two halves of one hash."""
    per_sample = 1 / totals[BINS]
    for j in range(width):
        at, b = np.uint64(BINS * j + bins[j]), bins[j]
        below, v = totals[at] * min(b, 1), (np.uint32(random_bits(salt, row, j)) + 0.5) * 2.0**-32
        p[j] = (below + v * (totals[at + np.uint64(1)] - below)) * per_sample
        add_floats(totals, 1 + BINS * j, additions, BINS * b, BINS)


@hot_kernel
def step(
    model: Floats, running: Floats, constants: Floats, x: Floats, row: int, salt: int, p: Floats, bins: Ints
) -> float:
    """Updates the charts with sample `x`, and returns the highest. `p` and `bins` are scratch.

    Three short loops over the features are faster than one long one.
    """
    size = BINS * len(x)
    find_bins(span(model, 1, 1 + size), span(model, 1 + size, len(model)).view(np.uint32), x, row, salt, bins)
    draw_ranks(running, constants, bins, len(x), row, salt, p)
    banks = span(running, 1 + size, len(running)).view(np.int32)
    table = span(constants, BINS * BINS, len(constants)).view(np.int32)
    for j in range(len(x)):
        advance_wide(banks, j, table, p[j])
    return highest(banks)


class Ranks(Part):
    name = "ranks"

    def constants(self, method: Method) -> Floats:
        return np.concatenate([np.triu(np.ones((BINS, BINS))).ravel(), DESIGN.constants])

    def fit(self, fitting: Fitting) -> Floats:
        ranked = fitting.whole
        width, size = ranked.keys.shape
        rows = ranked.order[:, edge_ranks(size) - 1]
        edges, ties = np.full((width, BINS), np.inf), np.zeros((width, BINS), np.uint32)
        edges[:, :-1] = np.take_along_axis(ranked.keys, rows, 1)
        ties[:, :-1] = (np.take_along_axis(ranked.u, rows, 1) * 2.0**32).astype(np.uint32)
        return np.concatenate([[size], edges.ravel(), ties.view(np.float64).ravel()])

    def model_size(self, method: Method, width: int, model: Floats) -> int:
        return 1 + width * (BINS + BINS // 2)

    def running_size(self, method: Method, width: int, model: Floats) -> int:
        return 1 + width * (BINS + WIDE // 2)

    def start(self, state: PartState) -> None:
        rows = int(state.model[0])
        _totals(state)[:] = np.append(edge_ranks(rows), rows + 1)
        self.calm_down(state)

    def calm_down(self, state: PartState) -> None:
        DESIGN.banks(_charts(state))[:] = DESIGN.floors

    def is_model(self, method: Method, width: int, model: Floats) -> bool:
        edges = model[1 : 1 + BINS * width].reshape(width, BINS)
        ascending = (edges[:, 1:] >= edges[:, :-1]).all() and (edges[:, -1] == np.inf).all()
        return bool(ascending and 1 <= model[0] <= 2**53)

    def is_running(self, state: PartState) -> bool:
        totals = _totals(state)
        ascending = (totals[:, 1:] >= totals[:, :-1]).all() and (totals[:, -1] == totals[0, -1]).all()
        in_range = state.running[0] == 0 and totals.min() >= 1 and totals.max() <= 2**53
        return bool(ascending and in_range and DESIGN.are_charts(_charts(state)))

    def thresholds(self, method: Method, width: int, arl0: float, progress: Progress | None) -> Thresholds:
        return charts.threshold(width * arl0)

    def age(self, state: PartState) -> int:
        return DESIGN.read_highest(_charts(state)).samples

    def levels(self, state: PartState, feature: int) -> Floats:
        return state.model[1 + BINS * feature : BINS * (feature + 1)]

    def clues(self, state: PartState) -> dict[int, Clue]:
        return {j: _clue(reading) for j, reading in DESIGN.read_excited(_charts(state)).items()}


def _totals(state: PartState) -> Floats:
    return state.running[1 : 1 + BINS * state.width].reshape(state.width, BINS)


def _charts(state: PartState) -> Floats:
    return state.running[1 + BINS * state.width :]


def _clue(reading: charts.ChartReading) -> Clue:
    family, amount = DESIGN.alternatives[reading.chart]
    if family == "mass":  # the running means estimate the size of a few outliers better
        return Clue(reading.score, reading.samples)
    if family == "shift":
        shift = DESIGN.estimate(reading, np.sign(amount) * _AMOUNTS)
        return Clue(reading.score, reading.samples, "location", shift)
    return Clue(reading.score, reading.samples, "spread", DESIGN.estimate(reading, _AMOUNTS))
