"""The alerts that a monitor returns."""

from dataclasses import dataclass
from typing import Literal, get_args

from cdm.wording import distinct_numbers, percent

Kind = Literal["drift", "budget", "shares", "break"]
KINDS: tuple[Kind, ...] = get_args(Kind)
Direction = Literal["up", "down", "spread", "more missing", "less missing", "categories"]


@dataclass(frozen=True, slots=True)
class FeatureChange:
    """How one feature moved since the change began.

    >>> print(FeatureChange("distance", "up", 0.8, 872.0, 1403.5))
    distance up from 872 to 1,404
    >>> print(FeatureChange("colour", "categories", 0.2, 0.0, 0.2, "orange"))
    colour: 'orange' from 0% to 20%
    """

    name: str
    """Its name, or its column number if the features have no names."""
    direction: Direction
    size: float
    """For `spread`, the new spread over the old. For missing values and categories, the change in their
    share. Otherwise the shift, in the reference's standard deviations (estimated robustly)."""
    before: float | None = None
    after: float | None = None
    """In the feature's own units, its typical value or for `spread` its standard deviation. Otherwise the
    share of blanks, or of `category`. None where that is unknown or infinite."""
    category: str | None = None
    """The category that rose most, if it came as text."""

    def __str__(self) -> str:
        is_share = self.direction not in ("up", "down", "spread")
        what = f"{self.name} {self.direction}"
        if self.direction == "categories" and self.after is not None:
            what = f"{self.name}: {'one category' if self.category is None else repr(self.category)}"
        elif is_share and self.after is not None:
            what = f"{self.name} {self.direction},"
        known = [value for value in (self.before, self.after) if value is not None]
        texts = [percent(value) for value in known] if is_share else distinct_numbers(*known)
        words = [word for word, value in (("from", self.before), ("to", self.after)) if value is not None]
        return " ".join([what, *(f"{word} {text}" for word, text in zip(words, texts, strict=True))])


@dataclass(frozen=True, slots=True)
class Drift:
    """An alert. `kind` says what happened, and `summary` says it in a sentence."""

    index: int
    """The row of this call's X."""
    label: str
    epoch: int
    """The number of the reference that the class was compared with; the first is 0."""
    samples: int
    """Samples monitored against that reference until the alarm (t_m)."""
    statistic: float
    threshold: float
    features: tuple[FeatureChange, ...] = ()
    """The features that moved most, strongest first. Empty only if errors rose and no feature moved."""
    detector: str = "qt-ewma"
    """What raised the alarm: `qt-ewma`, `scan`, `ranks` or `errors` for a drift, and `breaks` for a break."""
    since_samples: int = 0
    """How many of the class's samples seem to follow the change."""
    since_position: int = 0
    """The first sample after the change, counted from 0 over every row ever given to `update`."""
    warnings: tuple[str, ...] = ()
    """The class's warnings that bear on this alert: dependent samples, or features that seem renamed."""
    shift: float | None = None
    """The share of the class's samples that moved. None unless the change was confirmed."""
    error_before: float | None = None
    error_after: float | None = None
    """The class's error rate before the change, and since. None without predictions."""
    kind: Kind = "drift"
    """A class drifted, the error budget is spent, the class shares changed, or a feature broke."""
    summary: str = ""
    """One plain sentence that says what happened."""
    since_timestamp: int | None = None
    """The event time at which the change seems to have begun, in milliseconds since 1970."""
    model_version: str | None = None
    """The version that spent the budget. For other kinds, that of the sample which raised the alert."""
