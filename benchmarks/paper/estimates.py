"""Means of censored run lengths, with bootstrap standard errors.

An estimate is an array whose first axis holds the value and then its bootstrap copies, so arithmetic on
estimates carries the error along. Whole runs are resampled, since a run's methods and changes share rows.
"""

from collections.abc import Sequence

import numpy as np

from cdm.arrays import Floats

COPIES = 400
SURE = 3  # a verdict needs a margin of this many standard errors


class RunResults:
    """The runs of one stage. `records` has the axes concept, run, method and, after a drift, change."""

    def __init__(self, methods: Sequence[str], records: np.ndarray) -> None:
        self.methods, self._records = list(methods), records
        concepts, self.runs = records.shape[:2]
        draws = np.random.default_rng(0).multinomial(
            self.runs, [1 / self.runs] * self.runs, (concepts, COPIES)
        )
        self._weights = np.concatenate([np.ones((concepts, 1, self.runs)), draws], axis=1)

    def mean_time(self, method: str) -> Floats:
        """The mean number of samples to an alarm, by concept (and change).

        A stream that ends without an alarm adds its samples and no alarm. That is exact for a constant alarm
        rate and a lower bound for a falling one; leaving such streams out would favour slow detectors.
        """
        return self._total("watched", method) / np.maximum(self._total("alarmed", method), 1)

    def named_right(self, method: str, changes: np.ndarray) -> Floats:
        """The share of the alarms after these changes that named a drifted class."""
        right, alarms = (
            self._total(f, method)[..., changes].sum(axis=(1, 2)) for f in ("named_right", "alarmed")
        )
        return right / np.maximum(alarms, 1)

    def error_change(self) -> Floats:
        return self._total("error_change", self.methods[0]) / self.runs

    def censored(self, method: str) -> float:
        """The share of the streams that ended without an alarm."""
        records = self._records[:, :, self.methods.index(method)]
        started = records["watched"] > 0
        return float((started & ~records["alarmed"]).sum() / max(started.sum(), 1))

    def _total(self, field: str, method: str) -> Floats:
        values = self._records[field][:, :, self.methods.index(method)].astype(np.float64)
        return np.einsum("cbr,cr...->bc...", self._weights, values, optimize=True)


def error(estimate: Floats) -> Floats:
    return estimate[1:].std(axis=0, ddof=1)


def surely_positive(estimate: Floats) -> np.ndarray:
    return estimate[0] > SURE * error(estimate)


def shown(estimate: Floats, digits: int = 1) -> str:
    return f"{estimate[0]:.{digits}f} ± {error(estimate):.{digits}f}"


def mean_over(estimate: Floats, changes: np.ndarray) -> Floats:
    """The mean over the chosen changes, from a mask by change or by concept and change."""
    return estimate[:, np.broadcast_to(changes, estimate.shape[1:])].mean(axis=1)
