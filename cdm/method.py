"""The method's settings and their limits. Plain Python, so checking them costs no heavy import."""

import functools
from dataclasses import asdict, dataclass, fields
from numbers import Real
from typing import Any, Literal, get_args

from cdm.durations import seconds_in, spelled

AfterDrift = Literal["relearn", "hold"]
AlertOn = Literal["any", "errors"]
Detector = Literal["ranks", "qt-ewma", "combined"]
Stride = int | Literal["auto"]
Unlabelled = Literal["skip", "watch"]
Window = int | str | None

MIN_ARL0 = 100
MAX_ARL0 = 1e9
MAX_BINS = 1024
MAX_REFERENCE_SIZE = 1_000_000
MAX_FEATURES = 4096
MAX_STRIDE = 1_000_000
MAX_AUTO_STRIDE = 256
MAX_WINDOW_SAMPLES = 10**15
MAX_WINDOW_SECONDS = 100 * 366 * 86_400

# The settings that version 1 of the stored formats does not have.
_LATER = ("window", "min_shift", "alert_on", "breaks", "text")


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
    window: Window = None
    """A count of the class's samples, or a duration of event time such as "7d"."""
    min_shift: float = 0.0
    alert_on: AlertOn = "any"
    breaks: bool = False
    """Report a feature that is suddenly blank, stuck or out of scale, without waiting for the window."""
    text: tuple[str, ...] = ()
    """Names or patterns of the features whose numbers are categories."""

    def __post_init__(self) -> None:
        self._whole_number("bins", 2, MAX_BINS)
        self._whole_number("reference_size", 2 * self.bins, MAX_REFERENCE_SIZE, " (2 rows a bin or more)")
        self._whole_number("seed", 0, 2**63 - 1)
        if self.stride != "auto":
            self._whole_number("stride", 1, MAX_STRIDE, ' or "auto"')
        if not isinstance(self.lam, Real) or not 0.001 <= self.lam <= 0.5:
            raise ValueError(f"lam must be a number from 0.001 to 0.5, not {self.lam!r}")
        object.__setattr__(self, "lam", float(self.lam))
        shift = 0.0 if self.min_shift is None else self.min_shift
        if isinstance(shift, bool) or not isinstance(shift, Real) or not 0 <= shift <= 1:
            raise ValueError(f"min_shift must be a share from 0 to 1, not {shift!r}")
        object.__setattr__(self, "min_shift", float(shift))
        object.__setattr__(self, "window", _checked_window(self.window))
        for name, kind in (("after_drift", AfterDrift), ("detector", Detector), ("alert_on", AlertOn)):
            if getattr(self, name) not in (choices := get_args(kind)):
                raise ValueError(f"{name} must be {' or '.join(choices)}, not {getattr(self, name)!r}")
        object.__setattr__(self, "text", tuple(sorted(set(self.text or ()))))
        if self.breaks not in (True, False):
            raise ValueError(f"breaks must be true or false, not {self.breaks!r}")
        object.__setattr__(self, "breaks", bool(self.breaks))
        if self.breaks and self.window is None:
            raise ValueError(
                'breaks needs a window, such as "7d": without one, every change already alerts at once'
            )

    @property
    def confirms(self) -> bool:
        """Whether an alarm must be confirmed by the next samples before it becomes an alert."""
        return self.window is not None or self.min_shift > 0

    @property
    def window_ms(self) -> int:
        """The window if it is a duration, else 0."""
        return _milliseconds(self.window) if isinstance(self.window, str) else 0

    @property
    def window_samples(self) -> int:
        """The window if it is a count, else 0."""
        return self.window if isinstance(self.window, int) else 0

    @property
    def version(self) -> int:
        """The first version of the stored formats that has these settings."""
        if self.breaks or self.text:
            return 3
        return 2 if self.detector == "ranks" or self.confirms or self.alert_on != "any" else 1

    def stored(self) -> dict[str, Any]:
        """The settings to store. Those added after version 1 are left out at their defaults."""
        return {
            name: value
            for name, value in asdict(self).items()
            if name not in _LATER or value != getattr(_DEFAULT, name)
        }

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
        return max(0, width - (self.bins - 1)) if self.detector == "qt-ewma" else 0


@functools.lru_cache(maxsize=16)
def _milliseconds(duration: str) -> int:
    return round(1000 * (seconds_in(duration) or 0))


def _checked_window(window: Any) -> Window:
    """Checks a window and normalises its spelling, so that equal settings compare equal."""
    if window is None:
        return None
    given = window
    if isinstance(window, str) and window.strip().isdecimal():
        window = int(window)
    if hasattr(window, "total_seconds") or isinstance(window, str):
        seconds = seconds_in(window.strip()) if isinstance(window, str) else window.total_seconds()
        if seconds and 1 <= seconds <= MAX_WINDOW_SECONDS:
            return spelled(round(seconds))
    elif hasattr(window, "dtype") and window.dtype.kind == "m":
        return _checked_window(window.astype("m8[s]").item())
    is_number = not isinstance(window, bool) and (isinstance(window, float) or hasattr(window, "__index__"))
    if is_number and 1 <= window <= MAX_WINDOW_SAMPLES and window % 1 == 0:
        return int(window)
    raise ValueError(
        f'window must be a count of samples, or a time from a second to 100 years such as "7d", not {given!r}'
    )


_DEFAULT = Method()
