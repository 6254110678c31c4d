"""The model monitor's settings and their limits. Plain Python, so checking them costs no heavy import."""

import math
from dataclasses import dataclass
from numbers import Real

from cdm.method import Method, Window, checked_arl0

_MAX_BUDGET = 1e9


@dataclass(frozen=True, kw_only=True, slots=True)
class ModelSettings:
    """What the monitor of the whole model watches: its error budget, the class shares, or both."""

    error_target: float | None = None
    error_budget: float | None = None
    share_change: float | None = None
    window: Window = None
    arl0: float = 100_000

    def __post_init__(self) -> None:
        self._number("error_target", 0, 1, "an error rate from 0 to below 1, such as 0.1 for 10%")
        self._number("error_budget", 1, _MAX_BUDGET, "a number of errors from 1 to below 1e9")
        self._number("share_change", math.nextafter(1, 2), 1e6, "a factor above 1 and below 1e6, such as 2")
        if (self.error_target is None) != (self.error_budget is None):
            raise ValueError(
                "error_target and error_budget go together: set both, or let `cdm tune` choose them"
            )
        object.__setattr__(self, "window", Method(window=self.window).window)
        object.__setattr__(self, "arl0", checked_arl0(self.arl0))

    @property
    def is_enabled(self) -> bool:
        return self.error_budget is not None or self.share_change is not None

    def own(self) -> dict[str, float]:
        """Those of its own three settings that are set. It shares the other two with the class monitors."""
        values = {name: getattr(self, name) for name in ("error_target", "error_budget", "share_change")}
        return {name: value for name, value in values.items() if value is not None}

    def _number(self, name: str, low: float, high: float, meaning: str) -> None:
        if (value := getattr(self, name)) is None:
            return
        if isinstance(value, bool) or not isinstance(value, Real) or not low <= float(value) < high:
            raise ValueError(f"{name} must be {meaning}, not {value!r}")
        object.__setattr__(self, name, float(value))
