"""Linear discriminant analysis, the classifier that the paper gives ECDD on Gaussian data."""

import numpy as np

from cdm.arrays import Floats, Ints
from cdm.kernels.compiled import kernel

# Keeps the covariance of standardised features invertible when some are constant or copies of others.
_RIDGE = 1e-6


class LinearDiscriminant:
    """Gaussian classes with one pooled covariance, and priors from the training rows."""

    def __init__(self, rows: Floats, classes: Ints) -> None:
        self._classes, members, counts = np.unique(classes, return_inverse=True, return_counts=True)
        means = np.stack([rows[classes == each].mean(axis=0) for each in self._classes])
        residuals = rows - means[members]
        covariance = residuals.T @ residuals / len(rows) + _RIDGE * np.eye(rows.shape[1])
        self._weights = np.ascontiguousarray(np.linalg.solve(covariance, means.T).T, dtype=np.float64)
        self._offsets = np.log(counts / len(rows)) - (self._weights * means).sum(axis=1) / 2

    def predict(self, rows: Floats) -> Ints:
        predictions: Ints = self._classes[_scores(self._weights, self._offsets, rows).argmax(axis=1)]
        return predictions


@kernel
def _scores(weights: Floats, offsets: Floats, rows: Floats) -> Floats:
    # Explicit loops, because a matrix product's rounding depends on the batch size.
    scores = np.empty((len(rows), len(offsets)))
    for i in range(len(rows)):
        for m in range(len(offsets)):
            score = offsets[m]
            for feature in range(rows.shape[1]):
                score += weights[m, feature] * rows[i, feature]
            scores[i, m] = score
    return scores
