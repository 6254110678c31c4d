"""What a detector reports."""

from dataclasses import dataclass
from typing import Literal

Direction = Literal["up", "down", "spread", "more missing", "less missing", "categories"]


@dataclass(frozen=True, slots=True)
class FeatureChange:
    """How one feature moved since the change began."""

    name: str
    """Its name, or its column number if the features have no names."""
    direction: Direction
    size: float
    """For `spread`, the new spread over the old. For missing values, the change in their share.
    Otherwise the shift, in the reference's standard deviations (estimated robustly; 5 at most)."""


@dataclass(frozen=True, slots=True)
class Drift:
    """One class's statistic passed its threshold."""

    index: int
    """The row of this call's X."""
    label: str
    epoch: int
    """Which of the class's references was left behind; the first is 0."""
    samples: int
    """Samples monitored against that reference, this one included (t_m)."""
    statistic: float
    threshold: float
    features: tuple[FeatureChange, ...] = ()
    """The features that moved most, strongest first."""
    detector: str = "qt-ewma"
    """The part that fired: `qt-ewma` or `scan`."""
    since_samples: int = 0
    """How many of the monitored samples seem to follow the change."""
    since_position: int = 0
    """The first of them, counted from 0 over every row ever given to `update`."""
    warnings: tuple[str, ...] = ()
    """Reasons to doubt the false-alarm rate."""
