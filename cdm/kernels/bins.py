"""The number of reference rows in each bin, and the distribution of the bins' true probabilities."""

import numpy as np
from scipy.special import ndtri

from cdm.arrays import Floats, Ints


def bin_counts(reference_size: int, bins: int) -> Ints:
    """L_k, the reference rows in each bin. The first bins take the remainder."""
    counts = np.full(bins, reference_size // bins, dtype=np.int64)
    counts[: reference_size % bins] += 1
    return counts


def dirichlet_weights(reference_size: int, bins: int) -> Floats:
    """The true bin probabilities follow Dirichlet(L_1, …, L_{K-1}, L_K + 1), whatever the data."""
    weights = bin_counts(reference_size, bins).astype(np.float64)
    weights[-1] += 1
    return weights


def bin_probabilities(reference_size: int, bins: int) -> Floats:
    """π, the expected probability of each bin: the mean of that Dirichlet distribution.

    >>> bin_probabilities(9, 3).tolist()
    [0.3, 0.3, 0.4]
    """
    return dirichlet_weights(reference_size, bins) / (reference_size + 1)


def bin_scores(reference_size: int, bins: int) -> Floats:
    """The location score (row 0) and spread score (row 1) of ordered bins, standardised under π."""
    pi = bin_probabilities(reference_size, bins)
    normal = ndtri(np.cumsum(pi) - pi / 2)
    scores = np.stack([normal, normal**2])
    scores -= (scores @ pi)[:, None]
    deviation = np.sqrt(scores**2 @ pi)[:, None]
    # Rounded, so that the last bit of a machine's maths library decides no alert.
    rounded: Floats = np.round(scores / np.maximum(deviation, 1e-9), 9)
    return rounded
