"""Two unit Gaussians in the plane, at (0, 0) and (2, 0). A change shifts the second."""

from collections.abc import Sequence

import numpy as np
from scipy.special import ndtr

from benchmarks.paper.protocol import TAU, TRAINING_ROWS
from benchmarks.paper.streams import Stream, draw_labels
from cdm.arrays import Floats
from cdm.baselines.ecdd import Classifier

DELTA = 2.0

# The paper's rectangle, for the heat maps.
GRID_X, GRID_Y = np.linspace(-1.5, 0.5, 9), np.linspace(-1, 1, 9)
# A grid has few points at the same distance, so directions are compared on rings.
RADII, ANGLES = np.array([0.5, 1.0, 1.5]), np.arange(0, 360, 22.5)

_GRID = [(x, y) for y in GRID_Y for x in GRID_X]
_RINGS = [(radius * np.cos(a), radius * np.sin(a)) for radius in RADII for a in np.radians(ANGLES)]
SHIFTS = np.array(_GRID + _RINGS)


def on_grid(values: Floats) -> Floats:
    """Selects the grid's shifts from the last axis, and reshapes them to the axes y and x."""
    return values[..., : len(_GRID)].reshape(*values.shape[:-1], len(GRID_Y), len(GRID_X))


def on_rings(values: Floats) -> Floats:
    """Selects the rings' shifts from the last axis, and reshapes them to the axes radius and angle."""
    return values[..., len(_GRID) :].reshape(*values.shape[:-1], len(RADII), len(ANGLES))


def error_change(shift_x: Floats) -> Floats:
    """The change in error rate after a shift, for the boundary halfway between the original means."""
    return (ndtr(-DELTA / 2 - shift_x) - ndtr(-DELTA / 2)) / 2


class Gaussians:
    concepts: Sequence[str] = ("Gaussians",)
    classes: Sequence[str] = ("fixed", "shifted")
    classifier: Classifier = "lda"
    drifted_classes: Sequence[tuple[int, ...]] = [(1,)] * len(SHIFTS)

    def draw(self, concept: int, rng: np.random.Generator) -> "GaussianDraw":
        return GaussianDraw(rng)


class GaussianDraw:
    def __init__(self, rng: np.random.Generator) -> None:
        labels = draw_labels(2, rng)
        rows = rng.normal(size=(len(labels), 2))
        rows[:, 0] += DELTA * labels
        start = 2 * TRAINING_ROWS
        self.training = rows[:start], labels[:start]
        self.stationary = Stream(rows[start:], np.arange(len(labels) - start), labels[start:])

    def drifted(self, change: int) -> Stream:
        stream = self.stationary
        rows = stream.pool.copy()
        for feature, shift in enumerate(SHIFTS[change]):
            rows[TAU:, feature] += shift * stream.labels[TAU:]
        return Stream(rows, stream.picks, stream.labels)

    def error_changes(self) -> Floats:
        return error_change(SHIFTS[:, 0])
