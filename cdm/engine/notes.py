"""Facts about a reference's rows that word warnings and explanations. They decide no alert."""

import json
from dataclasses import dataclass, fields

import numpy as np
from numpy.typing import NDArray
from scipy.special import gammainc

from cdm.arrays import Floats, Ints
from cdm.engine.dependence import lag_correlations
from cdm.kernels.ordering import Ranked
from cdm.method import Method
from cdm.parts.blanks import are_categories

_OTHER_LAGS = range(3, 11)
_MOST_CATEGORIES = 24
_FEWEST_TEXTS = 32


@dataclass(frozen=True, slots=True)
class Notes:
    """Features are given by their column numbers."""

    dependent: tuple[int, ...] = ()
    """The features with serial dependence, the most dependent first."""
    clocks: tuple[int, ...] = ()
    identifiers: tuple[int, ...] = ()
    repeats: float = 0.0
    """The share of rows that equal the one before, if chance does not explain it."""
    supplied: int = 0
    """The number of rows in a supplied reference that was too short."""
    categories: tuple[tuple[int, float, float], ...] = ()
    """The feature, code and share of each common category."""

    def encode(self) -> bytes:
        found = {field.name: value for field in _FIELDS if (value := getattr(self, field.name))}
        return json.dumps(found, separators=(",", ":")).encode() if found else b""

    @classmethod
    def decode(cls, data: bytes, width: int) -> "Notes":
        """Reads what `encode` wrote. Raises ValueError if it is damaged."""
        if not data:
            return NO_NOTES
        try:
            found = json.loads(data)
            lists = [tuple(map(int, found.get(name, ()))) for name in ("dependent", "clocks", "identifiers")]
            categories = tuple(
                (int(j), float(code), float(share)) for j, code, share in found.get("categories", ())
            )
            repeats, supplied = float(found.get("repeats", 0)), int(found.get("supplied", 0))
        except (AttributeError, OverflowError, RecursionError, TypeError) as error:
            raise ValueError(f"the notes are damaged: {error}") from None
        shares = [repeats, *(share for _, _, share in categories)]
        if not all(0 <= j < width for features in lists for j in features) or not all(
            0 <= s <= 1 for s in shares
        ):
            raise ValueError("the notes hold impossible values")
        return cls(lists[0], lists[1], lists[2], repeats, supplied, categories)


NO_NOTES = Notes()
_FIELDS = fields(Notes)


def take_notes(neighbours: Ranked, sample: Ranked, rows: Floats, method: Method) -> Notes:
    """Examines a reference's `rows`. `neighbours` are the first N, and `sample` is N from all of them.

    A clock must rise in both: over a few hours a time of day rises too.
    """
    correlations = lag_correlations(neighbours, method)
    dependent = np.argsort(-correlations, kind="stable")[: np.count_nonzero(correlations)]
    identifiers, categories = [], []
    for j in np.flatnonzero(are_categories(rows).any(axis=0)).tolist():
        codes, counts = np.unique(rows[are_categories(rows[:, j]), j], return_counts=True)
        if counts.sum() >= _FEWEST_TEXTS and len(codes) > 0.9 * counts.sum():
            identifiers.append(j)
            continue
        common = np.argsort(-counts, kind="stable")[:_MOST_CATEGORIES]
        categories += [(j, float(codes[k]), round(int(counts[k]) / len(rows), 4)) for k in common]
    notes = Notes(
        dependent=tuple(dependent.tolist()),
        clocks=tuple(dependent[_are_clocks(neighbours, dependent) & _are_clocks(sample, dependent)].tolist()),
        identifiers=tuple(identifiers),
        repeats=_repeats(neighbours.keys),
        categories=tuple(categories),
    )
    return NO_NOTES if notes == NO_NOTES else notes


def _are_clocks(neighbours: Ranked, features: Ints) -> NDArray[np.bool_]:
    """Whether each feature follows the rows' order. A random walk does so loosely, and often steps back."""
    keys, size = neighbours.keys[features], neighbours.keys.shape[1]
    order = np.arange(size) - (size - 1) / 2
    trends = np.abs((neighbours.ranks[features] * order).sum(axis=1)) / (order * order).sum()
    up, down = (keys[:, 1:] > keys[:, :-1]).sum(axis=1), (keys[:, 1:] < keys[:, :-1]).sum(axis=1)
    found: NDArray[np.bool_] = (trends > 0.998) | (
        (trends > 0.95) & (np.minimum(up, down) <= (up + down) / 10)
    )
    return found


def _repeats(keys: Floats) -> float:
    """The share of rows that equal the one before, beyond the share that equal a row further back."""
    size = keys.shape[1]

    def equal_at(lag: int) -> int:
        return int((keys[:, lag:] == keys[:, :-lag]).all(axis=0).sum())

    if size <= 2 * max(_OTHER_LAGS) or not (repeated := equal_at(1)):
        return 0.0
    usual = (sum(equal_at(lag) * (size - 1) / (size - lag) for lag in _OTHER_LAGS) + 0.5) / len(_OTHER_LAGS)
    is_rare = round(float(gammainc(repeated, usual)), 9) < 1e-4  # P(Poisson ≥ repeated)
    return round((repeated - usual) / size, 3) if is_rare else 0.0
