"""The paper's detector: a QuantTree histogram (Boracchi et al., 2018) watched by QT-EWMA (Frittoli,
Carrera and Boracchi, 2021).

model:      K − 1 cuts, each four floats: the feature, the side (+1 keeps the top, −1 the bottom), and the
            value and u of the reference row at which it cuts
running:    Z, the EWMA of each bin's share of the samples
constants:  π, 1/π, the statistic's resting level
"""

import math
from typing import Any

import numpy as np

from cdm.arrays import Floats, Ints
from cdm.kernels.bins import bin_counts, bin_probabilities
from cdm.kernels.calm import TREE_CALM, note_calm
from cdm.kernels.compiled import hot_kernel, kernel
from cdm.kernels.ordering import Ranked, sort_key, uniform, uniforms
from cdm.kernels.span import span
from cdm.method import Method
from cdm.parts.part import Fitting, Part, PartState
from cdm.thresholds import Progress, Thresholds, ewma_thresholds

CUT_SIZE = 4
# Once this share of the bins is empty, T passes its threshold wherever the samples went.
_TELLING_SHARE = 0.6


def plan_cuts(width: int, bins: int, salt: int) -> tuple[Ints, Ints]:
    """Each cut's feature and side, chosen by hash. Choosing them from data would void the thresholds."""
    rounds = math.ceil((bins - 1) / width)
    draws = uniforms(salt, width, 2 * rounds)
    features = np.argsort(draws[:rounds]).ravel()  # every feature once before any repeats
    return features[: bins - 1], np.where(draws[rounds:] < 0.5, -1, 1).ravel()[: bins - 1]


def build_tree(reference: Ranked, bins: int, salt: int) -> Floats:
    """Builds the histogram: cut k takes the L_k most extreme of the remaining rows, on its side."""
    width, size = reference.ranks.shape
    features, sides = (choices.tolist() for choices in plan_cuts(width, bins, salt))
    cuts = []
    remaining = np.arange(size)
    for count, feature, side in zip(bin_counts(size, bins)[:-1].tolist(), features, sides, strict=True):
        extreme_first = remaining[reference.ranks[feature][remaining].argsort()[::-side]]
        row, remaining = extreme_first[count - 1], extreme_first[count:]
        cuts.append((feature, side, reference.keys[feature, row], reference.u[feature, row]))
    return np.array(cuts).ravel()


def half_watched(features: Ints, sides: Ints, width: int) -> list[int]:
    """The features in which a jump of any size can be missed, because all their cuts are on one side."""
    cuts, lean = np.bincount(features, minlength=width), np.bincount(features, sides, width)
    found: list[int] = np.flatnonzero(
        (np.abs(lean) == cuts) & (cuts < _TELLING_SHARE * (len(features) + 1))
    ).tolist()
    return found


@hot_kernel
def find_bin(cuts: Floats, sample: Floats, salt: int, row: int) -> int:
    """The k for which the sample lies in S_k. A cut's own row belongs to its bin."""
    last = len(cuts) // CUT_SIZE
    for k in range(last):
        at = CUT_SIZE * k
        feature, side = int(cuts[at]), cuts[at + 1]
        value, edge = side * sort_key(sample[np.uint64(feature)]), side * cuts[at + 2]
        if value >= edge and (value > edge or side * uniform(salt, row, feature) >= side * cuts[at + 3]):
            return k
    return last


@kernel
def find_bins(cuts: Floats, rows: Floats, salt: int) -> Floats:
    bins = np.empty(len(rows))
    for row in range(len(rows)):
        bins[row] = find_bin(cuts, rows[row], salt, row)
    return bins


@hot_kernel
def update_shares(z: Floats, hit: int, lam: float) -> None:
    """Z_k ← (1 − λ) Z_k + λ b_k, where b is 1 for the bin that was hit. Z starts at π."""
    for k in range(len(z)):
        z[k] *= 1 - lam
    z[hit] += lam


@hot_kernel
def statistic(z: Floats, pi: Floats, inverse_pi: Floats) -> float:
    """T = Σ (Z_k − π_k)² / π_k."""
    total = 0.0
    for k in range(len(z)):
        total += (z[k] - pi[k]) ** 2 * inverse_pi[k]
    return total


def resting_level(reference_size: int, bins: int, lam: float) -> float:
    """The long-run mean of T without a drift: the EWMA's own noise plus the histogram's error."""
    return (bins - 1) * (lam / (2 - lam) + 1 / (reference_size + 2))


@hot_kernel
def step(
    cuts: Floats, z: Floats, constants: Floats, x: Floats, row: int, plan: Any, counters: Any, position: int
) -> float:
    bins = len(z)
    update_shares(z, find_bin(cuts, x, plan.salt, row), plan.lam)
    value = statistic(z, span(constants, 0, bins), span(constants, bins, 2 * bins))
    note_calm(counters, TREE_CALM, value <= constants[2 * bins], position)
    return value


class Tree(Part):
    name = "qt-ewma"

    def constants(self, method: Method) -> Floats:
        pi = bin_probabilities(method.reference_size, method.bins)
        return np.concatenate([pi, 1 / pi, [resting_level(method.reference_size, method.bins, method.lam)]])

    def fit(self, fitting: Fitting) -> Floats:
        return build_tree(fitting.ranked, fitting.method.bins, fitting.salt("cuts"))

    def model_size(self, method: Method, width: int, model: Floats) -> int:
        return CUT_SIZE * (method.bins - 1)

    def running_size(self, method: Method, width: int, model: Floats) -> int:
        return method.bins

    def calm_down(self, state: PartState) -> None:
        state.running[:] = bin_probabilities(state.method.reference_size, state.method.bins)

    def is_model(self, method: Method, width: int, model: Floats) -> bool:
        feature, side = model[0::CUT_SIZE], model[1::CUT_SIZE]
        cuts_exist = ((feature >= 0) & (feature < width) & (np.abs(side) == 1)).all()
        return bool(cuts_exist) and super().is_model(method, width, model)

    def largest_arl0(self, width: int) -> float:
        return 2e9

    def thresholds(self, method: Method, width: int, arl0: float, progress: Progress | None) -> Thresholds:
        return ewma_thresholds(method.reference_size, method.bins, method.lam, arl0, progress)

    def calm_index(self, state: PartState) -> int | None:
        return TREE_CALM

    def levels(self, state: PartState, feature: int) -> Floats:
        values: Floats = state.model[2::CUT_SIZE][state.model[::CUT_SIZE] == feature]
        return values
