"""What the engine asks of a part, outside the compiled loop."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal, NamedTuple

import numpy as np

from cdm.arrays import Floats
from cdm.kernels.ordering import Ranked, rank, salt_for
from cdm.method import Method
from cdm.thresholds import Progress, Thresholds

NO_FLOATS = np.empty(0)


@dataclass(frozen=True)
class Fitting:
    """A reference, as the parts are fitted to it."""

    method: Method
    label: str
    epoch: int
    ranked: Ranked
    """Its N rows."""
    rows: Floats
    """Those, or all that were supplied."""

    def salt(self, purpose: str) -> int:
        return salt_for(purpose, self.method.seed, self.label, self.epoch)

    @cached_property
    def whole(self) -> Ranked:
        # A salt of its own: past N, the rows' numbers are those that the stream will have.
        is_sampled = len(self.rows) > self.method.reference_size
        return rank(self.rows, self.salt("whole")) if is_sampled else self.ranked


class PartState(NamedTuple):
    """What one class holds of one part."""

    method: Method
    width: int
    model: Floats
    running: Floats


class Clue(NamedTuple):
    """What a part has seen of one feature."""

    score: float
    """As good as standard errors."""
    samples: int = 0
    """How long ago the change seems to have begun; 0 if the part cannot say."""
    kind: Literal["location", "spread", "blanks", "categories"] | None = None
    amount: float = 0.0
    """The shift in standard deviations, the ratio of spreads, or the share since the change."""
    before: float = 0.0
    category: float = 0.0


class Part:
    """Its numbers are three vectors: constants for a method, a model for an epoch, and a running part."""

    name = ""
    """What an alert calls it. Empty if it never fires."""

    def constants(self, method: Method) -> Floats:
        return NO_FLOATS

    def fit(self, fitting: Fitting) -> Floats:
        return NO_FLOATS

    def model_size(self, method: Method, width: int, model: Floats) -> int:
        """`model` starts with this part's, and is not yet checked."""
        return 0

    def running_size(self, method: Method, width: int, model: Floats) -> int:
        return 0

    def start(self, state: PartState) -> None:
        """Fills a running part of zeros."""
        self.calm_down(state)

    def calm_down(self, state: PartState) -> None:
        """Forgets the evidence of a change, and keeps what was learned."""

    def is_model(self, method: Method, width: int, model: Floats) -> bool:
        """Whether the step, which checks no bounds, may be given it."""
        return not np.isnan(model).any()

    def is_running(self, state: PartState) -> bool:
        return bool((np.abs(state.running) <= 100).all())

    def largest_arl0(self, width: int) -> float:
        return np.inf

    def thresholds(self, method: Method, width: int, arl0: float, progress: Progress | None) -> Thresholds:
        """For a false alarm from this part, over all features, once in `arl0` samples."""
        raise NotImplementedError

    def onset(self, state: PartState, counters: Any) -> tuple[int, int | None]:
        """After it fired: how many samples seem to follow the change, and the first's position if known."""
        raise NotImplementedError

    def clues(self, state: PartState) -> dict[int, Clue]:
        """By feature."""
        return {}
