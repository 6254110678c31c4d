"""The paper's settings, and how many streams each figure rests on."""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np

ARL0 = 375
TRAINING_ROWS = 256  # of each class
BINS = 16
LAM = 0.03
TAU = 160
STATIONARY_LENGTH = 8000
DRIFTED_LENGTH = 7000
ROSS_ARL0 = 400


class Stage(IntEnum):
    """Each stage draws its own streams, so a threshold is never tested on the streams that calibrated it."""

    CALIBRATION = 0
    ARL0 = 1
    FORMULAS = 2
    DEFAULTS = 3
    DELAYS = 4


_RUNS = {
    Stage.CALIBRATION: 3000,
    Stage.ARL0: 3000,
    Stage.FORMULAS: 600,
    Stage.DEFAULTS: 200,
    Stage.DELAYS: 500,
}


@dataclass(frozen=True)
class Plan:
    seed: int = 0
    scale: float = 1.0

    def runs(self, stage: Stage) -> int:
        """The number of training sets to draw from each concept."""
        return max(2, round(self.scale * _RUNS[stage]))

    def rng(self, stage: Stage, concept: int, run: int) -> np.random.Generator:
        """One generator a run, so that results do not depend on the number of processes."""
        return np.random.default_rng([self.seed, stage, concept, run])
