"""A weighted sample of histograms that oversamples the badly fitting ones, which raise the early alarms."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from cdm.arrays import Floats
from cdm.thresholds.statistic import Statistic
from cdm.thresholds.walks import random_source

_MOVES = 5


class Histogram(NamedTuple):
    p: Floats  # the true bin probabilities
    weight: float  # the share of all histograms that it stands for
    rarity: float  # the share that fit about as badly, or worse


def sample_histograms(statistic: Statistic, count: int, pool: int, rarest: float) -> Iterator[Histogram]:
    """Samples strata of ever worse fit, each a quarter as likely as the last, down to probability `rarest`.

    The first stratum has about `count` histograms, and later ones fewer. This is subset simulation: the worst
    quarter of a pool is copied four times, perturbed by Markov moves, and becomes the next pool.
    """
    random = random_source(3)
    # Independent gamma variables, divided by their sum, are Dirichlet.
    gammas = random.standard_gamma(statistic.dirichlet, (pool // 4 * 4, len(statistic.dirichlet)))
    rarity, depth = 1.0, 0
    while True:
        misfits = statistic.misfit(_normalised(gammas))
        order = np.argsort(misfits, kind="stable")
        last = rarity < rarest
        stratum = order if last else order[: len(order) // 4 * 3]
        size = min(len(stratum), max(count // 8, count // (depth + 1)))
        for p in _normalised(gammas[stratum[(2 * np.arange(size) + 1) * len(stratum) // (2 * size)]]):
            yield Histogram(p, rarity * len(stratum) / len(order) / size, rarity)
        if last:
            return
        rarity, depth = rarity / 4, depth + 1
        gammas = np.tile(gammas[order[len(stratum) :]], (4, 1))
        for _ in range(_MOVES):
            moved = _shaken(gammas, statistic.dirichlet, 1 / (1 + 1.5 * depth), random)
            still_bad = statistic.misfit(_normalised(moved)) >= misfits[stratum[-1]]
            gammas[still_bad] = moved[still_bad]


def _shaken(gammas: Floats, shapes: Floats, share: float, random: np.random.RandomState) -> Floats:
    """A reversible Markov move that redraws `share` of each gamma variable and keeps its distribution."""
    kept = random.beta((1 - share) * shapes, share * shapes, gammas.shape)
    return gammas * kept + random.standard_gamma(share * shapes, gammas.shape)


def _normalised(gammas: Floats) -> Floats:
    p: Floats = gammas / gammas.sum(axis=1, keepdims=True)
    return p
