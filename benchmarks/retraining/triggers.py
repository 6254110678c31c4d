"""What may say that it is time to retrain."""

from typing import Any, Protocol

import numpy as np
from river.drift import ADWIN

from benchmarks.retraining.streams import Stream
from cdm import CDM
from cdm.arrays import Ints


class Trigger(Protocol):
    def fires(self, rows: slice, predictions: Ints) -> int | None:
        """Sees the next rows and the predictions for them. If it fires, the row where the change began."""

    def retrained(self) -> None:
        """From here on the predictions are a new model's."""


class Timer:
    """Fires `count` times, evenly over the stream: never, if that is 0. It knows of no change."""

    def __init__(self, stream: Stream, count: int, phase: float = 0.5) -> None:
        first = stream.recipe.training
        self._due = first + (len(stream.rows) - first) * (np.arange(count) + phase) / max(count, 1)

    def fires(self, rows: slice, predictions: Ints) -> int | None:
        return 0 if ((rows.start <= self._due) & (self._due < rows.stop)).any() else None

    def retrained(self) -> None:
        pass


class Adwin:
    """River's, at its defaults, on the model's errors. A fall in errors is no reason to retrain."""

    def __init__(self, stream: Stream) -> None:
        self._labels = stream.labels
        self.retrained()

    def fires(self, rows: slice, predictions: Ints) -> int | None:
        for row, error in enumerate((predictions != self._labels[rows]).tolist(), rows.start):
            before = self._detector.estimation
            self._detector.update(error)
            if self._detector.drift_detected and self._detector.estimation > before:
                return row + 1 - int(self._detector.width)
        return None

    def retrained(self) -> None:
        self._detector: Any = ADWIN()


class Alerts:
    """Ours. Alerts within one step start one job, as under `cdm alerts --batch`."""

    def __init__(self, stream: Stream, seed: int, **settings: Any) -> None:
        self._stream, self._seen = stream, 0
        self._monitor = CDM(detector="ranks", seed=seed, **settings)
        self._watches_errors = settings.get("alert_on") == "errors"

    def fires(self, rows: slice, predictions: Ints) -> int | None:
        stream = self._stream
        drifts = self._monitor.update(
            stream.rows[rows],
            stream.labels[rows],
            times=None if stream.times is None else stream.times[rows],
            predictions=predictions if self._watches_errors else None,
        )
        # The monitor has seen every row, except while a job waited for its data.
        skipped, self._seen = rows.start - self._seen, self._seen + len(predictions)
        return min((skipped + drift.since_position for drift in drifts), default=None)

    def retrained(self) -> None:
        """Every class learns again: the new model has seen the present data, and has errors of its own."""
        for status in self._monitor.status():
            self._monitor.reset(status.label)
