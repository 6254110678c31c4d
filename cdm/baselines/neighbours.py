"""The 9-nearest-neighbour classifier that the paper gives ECDD on real data."""

import numpy as np
from numpy.typing import NDArray

from cdm.arrays import Floats, Ints
from cdm.baselines.distances import squared_distances
from cdm.kernels.compiled import hot_kernel, kernel

NEIGHBOURS = 9

_Singles = NDArray[np.float32]


class NearestNeighbours:
    """Predicts the commonest class among the nearest rows. A tie goes to the class of the nearest one."""

    def __init__(self, rows: Floats, classes: Ints) -> None:
        # Single precision is plenty to rank neighbours, and twice as fast.
        self._points = np.ascontiguousarray(rows.T, dtype=np.float32)
        self._classes = classes

    def predict(self, rows: Floats) -> Ints:
        return _predict(self._points, self._classes, rows.astype(np.float32))


@kernel
def _predict(points: _Singles, classes: Ints, rows: _Singles) -> Ints:
    predictions, voters = np.empty(len(rows), np.int64), np.zeros(NEIGHBOURS, np.int64)
    distances, best = np.empty(len(classes), np.float32), np.empty(NEIGHBOURS, np.float32)
    for i in range(len(rows)):
        squared_distances(rows[i], points, distances)
        _keep_nearest(distances, classes, best, voters)
        predictions[i] = _majority(voters)
    return predictions


@hot_kernel
def _keep_nearest(distances: _Singles, classes: Ints, best: _Singles, voters: Ints) -> None:
    """Fill `voters` with the classes of the nearest rows, nearest first, and `best` with their distances."""
    best[:] = np.inf
    farthest = best[0]
    for j in range(len(distances)):
        if distances[j] < farthest:
            place = NEIGHBOURS - 1
            while place > 0 and best[place - 1] > distances[j]:
                best[place], voters[place] = best[place - 1], voters[place - 1]
                place -= 1
            best[place], voters[place] = distances[j], classes[j]
            farthest = best[NEIGHBOURS - 1]


@hot_kernel
def _majority(voters: Ints) -> int:
    winner, most = 0, 0
    for candidate in voters:
        votes = 0
        for voter in voters:
            votes += voter == candidate
        if votes > most:
            winner, most = candidate, votes
    return winner
