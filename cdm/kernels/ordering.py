"""A strict order on every feature: by value, then by a hash.

QuantTree's guarantee needs features without ties. Ordering equal values by a uniform number u makes any
feature continuous. Added noise would not: it vanishes beside a value like 1.7e12.
"""

import hashlib
import sys
from dataclasses import dataclass

import numpy as np

from cdm.arrays import Floats, Ints
from cdm.kernels.compiled import hot_kernel, kernel, larger

_LOWEST = -sys.float_info.max
# Added to a feature's number, these give a row further uniform numbers that are unrelated to its u.
FOR_BLANKS, FOR_CATEGORIES, FOR_ERRORS, FOR_THINNING = (use << 16 for use in range(1, 5))


def salt_for(purpose: str, seed: int, label: str, epoch: int) -> int:
    """The seed of an epoch's random choices for one purpose. It depends on no data, offset or partition."""
    text = f"{purpose}/{seed}/{epoch}/{label}".encode(errors="surrogatepass")
    return int.from_bytes(hashlib.blake2b(text, digest_size=8).digest(), signed=True)


@hot_kernel
def _mix(state: np.uint64, step: int) -> np.uint64:
    """The `step`-th output of the SplitMix64 generator that starts at `state`."""
    z = state + np.uint64(step + 1) * np.uint64(0x9E3779B97F4A7C15)
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> np.uint64(31))


@hot_kernel
def random_bits(salt: int, row: int, feature: int) -> np.uint64:
    return _mix(_mix(np.uint64(salt), row), feature)


@hot_kernel
def uniform(salt: int, row: int, feature: int) -> float:
    """u, the tie-breaking number of one feature of one row: a hash that is uniform in [0, 1)."""
    return float(random_bits(salt, row, feature) >> np.uint64(11)) * 2.0**-53


@kernel
def uniforms(salt: int, rows: int, features: int) -> Floats:
    """`uniform` for the first `rows` rows, as an array of shape (features, rows)."""
    u = np.empty((features, rows))
    for feature in range(features):
        for row in range(rows):
            u[feature, row] = uniform(salt, row, feature)
    return u


@hot_kernel
def sort_key(value: float) -> float:
    """The value by which a feature is ordered. A blank sorts below all others, so more blanks are a drift."""
    return -np.inf if value != value else larger(value, _LOWEST)


@dataclass(frozen=True, slots=True)
class Ranked:
    """Reference rows, sorted feature by feature on (key, u). Every array has the shape (features, rows)."""

    keys: Floats
    u: Floats
    order: Ints
    """Row numbers, lowest first."""
    ranks: Ints
    """Each row's place in `order`."""


def sort_keys(rows: Floats) -> Floats:
    """`sort_key` of every cell, as an array of shape (features, rows)."""
    keys: Floats = np.maximum(rows.T, _LOWEST, order="C")
    keys[np.isnan(keys)] = -np.inf
    return keys


def rank(rows: Floats, salt: int) -> Ranked:
    """Sorts each feature of `rows`, breaking ties with the hash that `salt` seeds."""
    keys = sort_keys(rows)
    u = uniforms(salt, *rows.shape)
    order = np.argsort(keys)
    ascending = np.take_along_axis(keys, order, axis=1)
    # A sort on two keys is several times slower, so only features with ties get one.
    tied = (ascending[:, 1:] == ascending[:, :-1]).any(axis=1)
    order[tied] = np.lexsort((u[tied], keys[tied]))
    ranks = np.empty_like(order)
    np.put_along_axis(ranks, order, np.arange(len(rows)), axis=1)
    return Ranked(keys, u, order, ranks)
