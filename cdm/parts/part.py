"""The interface through which the engine fits, checks and reads a part, outside the compiled loop."""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from cdm.arrays import Floats
from cdm.kernels.ordering import Ranked, rank, salt_for
from cdm.method import Method
from cdm.thresholds import Progress, Thresholds

NO_FLOATS = np.empty(0)


@dataclass(frozen=True)
class Fitting:
    """A class's reference rows, and the settings with which the parts are fitted to them."""

    method: Method
    label: str
    epoch: int
    ranked: Ranked
    """The N reference rows, sorted."""
    rows: Floats
    """All reference rows, before sampling."""

    def salt(self, purpose: str) -> int:
        return salt_for(purpose, self.method.seed, self.label, self.epoch)

    @cached_property
    def whole(self) -> Ranked:
        # Rows past N need another salt, or they would share their tie-breakers with the stream's samples.
        """All of `rows`, sorted."""
        is_sampled = len(self.rows) > self.method.reference_size
        return rank(self.rows, self.salt("whole")) if is_sampled else self.ranked


class PartState(NamedTuple):
    """One class's vectors for one part."""

    method: Method
    width: int
    model: Floats
    running: Floats


class Clue(NamedTuple):
    """A part's evidence that one feature changed, from which an alert is explained."""

    score: float
    """An approximate z-score."""
    samples: int = 0
    """How many samples ago the change seems to have begun; 0 if the part cannot say."""
    kind: Literal["location", "spread", "blanks", "categories"] | None = None
    amount: float = 0.0
    """The shift in standard deviations, the ratio of spreads, or the share since the change."""
    before: float = 0.0
    category: float = 0.0


class Part:
    """A statistic whose state is three float vectors.

    The constants are shared by all classes with the same settings. The model is fitted to a reference and
    fixed for its epoch. The running vector changes with each sample.
    """

    name = ""
    """The alert's `detector` field. Empty for a part that raises no alarms."""

    def constants(self, method: Method) -> Floats:
        return NO_FLOATS

    def fit(self, fitting: Fitting) -> Floats:
        return NO_FLOATS

    def model_size(self, method: Method, width: int, model: Floats) -> int:
        """The length of this part's model. `model` begins with it, and may be damaged."""
        return 0

    def running_size(self, method: Method, width: int, model: Floats) -> int:
        return 0

    def start(self, state: PartState) -> None:
        """Initialises the running vector, which is all zeros, for a new epoch."""
        self.calm_down(state)

    def calm_down(self, state: PartState) -> None:
        """Resets the statistic after a dismissed alarm, and keeps what the part has learned of the class."""

    def is_model(self, method: Method, width: int, model: Floats) -> bool:
        """Whether a stored model is safe for the compiled step, which checks no bounds."""
        return not np.isnan(model).any()

    def is_running(self, state: PartState) -> bool:
        return bool((np.abs(state.running) <= 100).all())

    def largest_arl0(self, width: int) -> float:
        return np.inf

    def thresholds(self, method: Method, width: int, arl0: float, progress: Progress | None) -> Thresholds:
        """The thresholds at which this part, over all features, has one false alarm in `arl0` samples."""
        raise NotImplementedError

    def calm_index(self, state: PartState) -> int | None:
        """After an alarm, which calm sample dates the change. None if `age` dates it."""
        return None

    def age(self, state: PartState) -> int:
        """After an alarm, the estimated number of samples since the change."""
        raise NotImplementedError

    def levels(self, state: PartState, feature: int) -> Floats:
        """The values of a feature that the model has kept from the reference."""
        return NO_FLOATS

    def clues(self, state: PartState) -> dict[int, Clue]:
        """The part's evidence, by feature number."""
        return {}
