"""The alerts that a monitor returns."""

from dataclasses import dataclass
from typing import Literal, get_args

from cdm.wording import distinct_numbers, percent

Kind = Literal["drift", "budget", "shares", "break"]
KINDS: tuple[Kind, ...] = get_args(Kind)
Direction = Literal["up", "down", "spread", "more missing", "less missing", "categories"]
_IN_OWN_UNITS = ("up", "down", "spread")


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
    only_rounding: bool | None = None
    """True if the values are those of the reference, rounded differently. `before` and `after` give one."""

    def __str__(self) -> str:
        what = f"{self.name} {self.direction}"
        if self.only_rounding:
            what = f"{self.name}: only the rounding changed,"
        elif self.direction == "categories" and self.after is not None:
            what = f"{self.name}: {'one category' if self.category is None else repr(self.category)}"
        elif self.direction not in _IN_OWN_UNITS and self.after is not None:
            what += ","
        return f"{what} {self.from_and_to()}".rstrip()

    def from_and_to(self) -> str:
        """`before` and `after` in words, as far as they are known."""
        known = {word: v for word, v in (("from", self.before), ("to", self.after)) if v is not None}
        in_own_units = self.direction in _IN_OWN_UNITS
        texts = distinct_numbers(*known.values()) if in_own_units else map(percent, known.values())
        return " ".join(f"{word} {text}" for word, text in zip(known, texts, strict=True))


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
