"""The method's settings and their limits. Plain Python, so checking them costs no heavy import."""

from dataclasses import dataclass, fields
from numbers import Real
from typing import Literal, get_args

AfterDrift = Literal["relearn", "hold"]
Detector = Literal["qt-ewma", "combined"]
Stride = int | Literal["auto"]

MIN_ARL0 = 100
MAX_ARL0 = 1e9
MAX_BINS = 1024
MAX_REFERENCE_SIZE = 1_000_000
MAX_FEATURES = 4096
MAX_STRIDE = 1_000_000
MAX_AUTO_STRIDE = 256


def checked_arl0(arl0: float) -> float:
    """`arl0` as a float, or a ValueError if thresholds cannot be had for it."""
    if not isinstance(arl0, Real) or not MIN_ARL0 <= arl0 <= MAX_ARL0:
        raise ValueError(f"arl0 must be a number from {MIN_ARL0} to 1e9, not {arl0!r}")
    return float(arl0)


@dataclass(frozen=True, kw_only=True, slots=True)
class Method:
    """Every setting that holds for a whole epoch of a class: all but the ARL0."""

    bins: int = 16
    lam: float = 0.03
    reference_size: int = 256
    seed: int = 0
    after_drift: AfterDrift = "relearn"
    detector: Detector = "qt-ewma"
    stride: Stride = 1

    def __post_init__(self) -> None:
        self._whole_number("bins", 2, MAX_BINS)
        self._whole_number("reference_size", 2 * self.bins, MAX_REFERENCE_SIZE, " (2 rows a bin or more)")
        self._whole_number("seed", 0, 2**63 - 1)
        if self.stride != "auto":
            self._whole_number("stride", 1, MAX_STRIDE, ' or "auto"')
        if not isinstance(self.lam, Real) or not 0.001 <= self.lam <= 0.5:
            raise ValueError(f"lam must be a number from 0.001 to 0.5, not {self.lam!r}")
        object.__setattr__(self, "lam", float(self.lam))
        for name, choices in (("after_drift", get_args(AfterDrift)), ("detector", get_args(Detector))):
            if getattr(self, name) not in choices:
                raise ValueError(f"{name} must be {' or '.join(choices)}, not {getattr(self, name)!r}")

    def _whole_number(self, name: str, low: int, high: int, note: str = "") -> None:
        value = getattr(self, name)
        if isinstance(value, bool) or not hasattr(value, "__index__") or not low <= value <= high:
            raise ValueError(f"{name} must be a whole number from {low} to {high}{note}, not {value!r}")
        object.__setattr__(self, name, int(value))

    def differences(self, other: "Method") -> dict[str, tuple[object, object]]:
        """The settings that differ, each with this method's value and the other's."""
        pairs = {
            field.name: (getattr(self, field.name), getattr(other, field.name)) for field in fields(self)
        }
        return {name: pair for name, pair in pairs.items() if pair[0] != pair[1]}

    def unwatched_features(self, width: int) -> int:
        """How many of `width` features no cut looks at."""
        return 0 if self.detector == "combined" else max(0, width - (self.bins - 1))
