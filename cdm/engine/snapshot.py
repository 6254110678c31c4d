"""The whole state of one class as bytes, and the checks that make it safe to load."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from cdm.engine import recent
from cdm.engine.arena import CONFIRMING, COUNTERS, HELD, LEARNING, MONITORING, WINDOW
from cdm.engine.category_texts import Texts
from cdm.engine.dependence import MARGIN_TAKEN
from cdm.engine.layout import ERRORS, PARTS, check_model, check_running, floats_from, parts_of
from cdm.engine.window import is_window
from cdm.method import MAX_FEATURES, MAX_STRIDE, Method
from cdm.parts.part import NO_FLOATS, PartState

__all__ = ["ClassSnapshot", "Texts", "format_version"]


def format_version(method_version: Any, has_errors: Any) -> Any:
    """The oldest version of the stored formats that can hold a class, or each of an array of them."""
    return np.maximum(method_version, 1 + has_errors)


@dataclass(frozen=True, slots=True)
class ClassSnapshot:
    label: str
    method: Method
    width: int
    counters: bytes
    model: bytes
    """Empty unless the class is monitoring or confirming, like `running`."""
    running: bytes
    buffer: bytes
    """The rows gathered so far, for a reference or to confirm an alarm."""
    # These only word warnings and explanations, so a reader of version 1 may ignore them.
    notes: bytes = b""
    recent: bytes = b""
    texts: Texts = ()
    # These need version 2.
    errors: bytes = b""
    window: bytes = b""
    reference: bytes = b""
    """The reference's rows, against which alarms are confirmed."""
    # A release that does not know these two ignores them. Only `breaks` depends on them, and needs version 3.
    extra: bytes = b""
    """Further state that changes with every sample."""
    history: bytes = b""
    """Further state that changes about once a window, and only with the class's `revision`."""

    @property
    def version(self) -> int:
        return int(format_version(self.method.version, bool(self.errors)))

    def check(self) -> None:
        """Raises ValueError unless the loop, which checks no bounds, can safely go on from here."""
        if not 1 <= self.width <= MAX_FEATURES or len(self.counters) != COUNTERS.itemsize:
            raise ValueError("the feature count or the counters' size is impossible")
        counters = np.frombuffer(self.counters, COUNTERS)[0].item()
        phase, epoch, seen, _, stride, skip, margin, samples, dependence, *measures, calm, _ = counters
        if not (
            LEARNING <= phase <= (CONFIRMING if self.method.confirms else HELD)
            and 0 <= epoch < 2**62
            and 0 <= calm.min() <= calm.max() <= samples <= seen < 2**62
            and 0 <= skip < stride <= MAX_STRIDE
            and 0 <= margin <= MARGIN_TAKEN
            and 0 <= dependence <= 1
            and all(0 <= measure < np.inf for measure in measures)
        ):
            raise ValueError("the counters hold impossible values")
        fitted = phase in (MONITORING, CONFIRMING)
        if fitted:
            model = floats_from(self.model)
            check_model(model, self.method, self.width)
            check_running(model, floats_from(self.running), self.method, self.width)
        elif self.model or self.running:
            raise ValueError("a class that is not monitoring has a model")
        self._check_rows(phase, fitted)
        self._check_window(phase, samples)
        if self.errors and not PARTS[ERRORS].is_running(
            PartState(self.method, 1, NO_FLOATS, floats_from(self.errors))
        ):
            raise ValueError("the errors' counts are impossible")

    def _check_rows(self, phase: int, fitted: bool) -> None:
        size, confirms = self.method.reference_size, self.method.confirms
        most = size * (1 if self.method.window is None else 2) - 1 if phase in (LEARNING, CONFIRMING) else 0
        compared = size if fitted and confirms else 0
        kept = recent.capacity(self.width) if fitted and not confirms else 0
        for data, low, high in (
            (self.buffer, 0, most),
            (self.reference, compared, compared),
            (self.recent, 0, kept),
        ):
            rows, rest = divmod(len(data), 8 * self.width)
            if rest or not low <= rows <= high:
                raise ValueError("the learned rows do not fit the class")

    def _check_window(self, phase: int, samples: int) -> None:
        if len(self.window) != WINDOW.itemsize * self.method.confirms:
            raise ValueError("the window's size is impossible")
        if self.window:
            window = np.frombuffer(self.window, WINDOW)[0]
            able = [p for p in parts_of(self.method) if PARTS[p].name] + [ERRORS] * bool(self.errors)
            if not is_window(window) or (
                phase == CONFIRMING and (window["alarm"] not in able or not samples)
            ):
                raise ValueError("the window holds impossible values")
