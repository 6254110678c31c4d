"""Label-blind QT-EWMA (Frittoli, Carrera and Boracchi, 2021): CDM with every sample in one class."""

import dataclasses
from typing import Any, Self

import numpy as np

from cdm.arrays import Ints
from cdm.drift import Drift
from cdm.method import MAX_BINS, MAX_REFERENCE_SIZE, Method, Stride
from cdm.monitor import CDM


class QTEWMA:
    """Monitors the whole stream with one histogram, which has as many bins as all of CDM's together.

    Args:
        classes: the number of classes, M. The histogram has M·`bins` bins and learns from
            M·`reference_size` rows. Both stop growing at CDM's limits, 1,024 bins and a million rows.
        arl0, bins, lam, reference_size, seed, stride: as for `CDM`.
    """

    def __init__(
        self,
        *,
        classes: int,
        arl0: float = 100_000,
        bins: int = 16,
        lam: float = 0.03,
        reference_size: int = 256,
        seed: int = 0,
        stride: Stride = 1,
    ) -> None:
        if not hasattr(classes, "__index__") or classes < 1:
            raise ValueError(f"classes must be a whole number from 1, not {classes!r}")
        each = Method(bins=bins, reference_size=reference_size)
        times = min(classes, MAX_BINS // each.bins, MAX_REFERENCE_SIZE // each.reference_size)
        self._monitor = CDM(
            arl0=arl0,
            bins=times * each.bins,
            lam=lam,
            reference_size=times * each.reference_size,
            seed=seed,
            stride=stride,
        )

    def fit(self, X: Any, y: Any = None) -> Self:
        """Sets a new reference. `y` is ignored."""
        self._monitor.fit(X, _one_class(X))
        return self

    def update(self, X: Any, y: Any = None) -> list[Drift]:
        """Monitors the rows in order, and learns a new reference after each drift. `y` is ignored."""
        return [dataclasses.replace(drift, label="") for drift in self._monitor.update(X, _one_class(X))]


def _one_class(X: Any) -> Ints:
    return np.zeros(len(X) if hasattr(X, "__len__") else 0, np.int64)
