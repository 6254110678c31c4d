"""Class Distribution Monitoring (Stucchi, Frittoli and Boracchi, 2022)."""

import copy
import io
import warnings
from datetime import timedelta
from os import PathLike
from typing import Any, Self

import numpy as np

from cdm import storage
from cdm.arrays import Ints
from cdm.drift import Drift
from cdm.engine.class_monitors import ClassMonitors
from cdm.engine.loop import UNLABELLED, EngineBatch
from cdm.engine.reference import make_reference
from cdm.inputs import Names, SampleBatchInput, read_samples
from cdm.labels import canonical_label
from cdm.method import AfterDrift, AlertOn, Detector, Method, Stride
from cdm.samples import NO_PREDICTION
from cdm.status import ClassStatus


class CDM:
    """Watches each class of a labelled stream, and says which one drifted.

    Args:
        arl0: mean number of monitored samples, of all classes together, to a false alarm; 100 to 1e9.
        bins: bins of each class's histogram (K).
        lam: weight of the newest sample in the EWMA (λ).
        reference_size: rows that each histogram is built from (N).
        seed: decides the cuts and breaks ties. With the samples, it fixes every result.
        after_drift: "relearn" takes the class's next samples as its reference; "hold" keeps it silent
            until `fit` or `reset`.
        detector: "qt-ewma" is the paper's. "combined" also scans every single feature. "ranks" finds the
            most: small changes, blanks and new categories too.
        stride: use every n-th sample of a class, or "auto" to thin it until it looks independent.
        window: how long a change must last to be a drift: a duration of `times` such as "7d", or a count
            of the class's samples. A reference is learned over as long.
        min_shift: the least share of a class's samples that must have moved; 0.5σ moves 0.2 of them.
        alert_on: "errors" reports only a rise in a class's wrong `predictions`.

    >>> rng = np.random.default_rng(0)
    >>> monitor = CDM().fit(rng.normal(size=(600, 3)), ["cat", "dog"] * 300)
    >>> X, y = rng.normal(size=(600, 3)), np.array(["cat", "dog"] * 300)
    >>> X[y == "dog", 2] += 3
    >>> [(drift.label, drift.features[0].name, drift.features[0].direction) for drift in monitor.update(X, y)]
    [('dog', '2', 'up')]
    """

    def __init__(
        self,
        *,
        arl0: float = 100_000,
        bins: int = 16,
        lam: float = 0.03,
        reference_size: int = 256,
        seed: int = 0,
        after_drift: AfterDrift = "relearn",
        detector: Detector = "qt-ewma",
        stride: Stride = 1,
        window: int | str | timedelta | None = None,
        min_shift: float = 0.0,
        alert_on: AlertOn = "any",
    ) -> None:
        method = Method(
            bins=bins,
            lam=lam,
            reference_size=reference_size,
            seed=seed,
            after_drift=after_drift,
            detector=detector,
            stride=stride,
            window=window,  # type: ignore[arg-type]  # it spells a timedelta as text
            min_shift=min_shift,
            alert_on=alert_on,
        )
        self._bank = ClassMonitors(method, arl0)
        self._arl0 = float(arl0)
        self._width = 0
        self._names: Names | None = None
        self._position = 0

    def __repr__(self) -> str:
        settings = {"arl0": self._arl0} | self._bank.method.stored()
        return f"CDM({', '.join(f'{name}={value!r}' for name, value in settings.items())})"

    def fit(self, X: Any, y: Any, *, times: Any = None, predictions: Any = None) -> Self:
        """Gives each class in `y` a new reference, and leaves the others as they are.

        Of more than `reference_size` rows the ranks count all, and the other parts a sample. Fewer are topped
        up from the stream, with a warning. `predictions` give each class its usual error rate, so they should
        come from a model that was not trained on these rows. `times` are only checked: a reference that is
        supplied needs no window.
        """
        samples, slots = self._read(X, y, times, predictions)
        bank, by_class, short = self._bank, np.argsort(slots, kind="stable"), []
        for chosen in np.split(by_class, np.flatnonzero(np.diff(slots[by_class])) + 1):
            if len(chosen) and (slot := int(slots[chosen[0]])) != UNLABELLED:
                label = bank.members[slot].label
                reference = make_reference(samples.rows[chosen], bank.method, label, bank.next_epoch(slot))
                bank.supply(slot, reference, self._names)
                if reference.model is None:
                    short.append(bank.status(slot))
                if samples.errors is not None and (known := samples.errors[chosen] != NO_PREDICTION).any():
                    bank.start_errors(slot, int(known.sum()), int(samples.errors[chosen][known].sum()))
        if short:
            others = f" and {len(short) - 1} more" if len(short) > 1 else ""
            text = dict(short[0].concerns)["short_reference"]
            warnings.warn(f"class {short[0].label!r}{others}: {text}", stacklevel=2)
        return self

    def update(self, X: Any, y: Any, *, times: Any = None, predictions: Any = None) -> list[Drift]:
        """Monitors the rows in order. How a stream is split into calls changes no result.

        A class that is new learns from its first rows. A row whose label is None or NaN is skipped.
        `times` are the rows' datetimes, and `predictions` a model's labels for them. Both may have gaps.
        """
        method = self._bank.method
        if method.window_ms and times is None:
            raise ValueError(
                f"window={method.window!r} is a duration, and there are no times to measure it by: "
                "pass times=, or make the window a count of samples"
            )
        if method.alert_on == "errors" and predictions is None:
            raise ValueError("alert_on='errors' needs predictions to watch: pass predictions=")
        samples, slots = self._read(X, y, times, predictions)
        numbers = np.arange(len(slots))
        # numba would compile the loop a second time for an array marked read-only, as pandas' are.
        values = np.require(samples.rows.ravel(), requirements=["W", "A"])
        starts, positions = numbers * self._width, self._position + numbers
        drifts = self._bank.update(
            EngineBatch(slots, starts, values, positions, samples.times, samples.errors, samples.texts)
        )
        self._position += len(slots)
        return drifts

    def reset(self, label: object) -> None:
        """Makes a class learn a new reference from its next samples."""
        slot = self._bank.slots.get(canonical_label(label) or "")
        if slot is None:
            raise ValueError(f"no class {label!r} has been seen")
        self._bank.relearn(slot, self._width, self._names)

    def status(self) -> list[ClassStatus]:
        """Every class, by label: its phase, its statistic and any warnings."""
        return self._bank.statuses()

    def save(self, path: str | PathLike[str]) -> None:
        """Writes the whole monitor. A file already there is replaced only once the new one is complete."""
        storage.write(path, self._saved())

    @classmethod
    def load(cls, path: str | PathLike[str]) -> Self:
        """A monitor that goes on exactly as the saved one would have. Nothing in the file is executed."""
        monitor = cls.__new__(cls)
        monitor._resume(storage.read(path))
        return monitor

    def __getstate__(self) -> bytes:
        """A pickle holds the saved format, so it opens in later releases too."""
        file = io.BytesIO()
        storage.write_to(file, self._saved())
        return file.getvalue()

    def __setstate__(self, state: bytes) -> None:
        self._resume(storage.read(io.BytesIO(state)))

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        """Several times quicker than the way through the saved format."""
        twin = type(self).__new__(type(self))
        vars(twin).update(copy.deepcopy(vars(self), memo))
        return twin

    def _saved(self) -> storage.Saved:
        classes = [self._bank.snapshot(slot) for _, slot in sorted(self._bank.slots.items())]
        return storage.Saved(self._arl0, self._bank.method, self._names, self._position, classes)

    def _resume(self, saved: storage.Saved) -> None:
        self._bank, self._arl0 = ClassMonitors(saved.method, saved.arl0), float(saved.arl0)
        self._names, self._position = saved.names, saved.position
        self._width = saved.classes[0].width if saved.classes else 0
        for snapshot in saved.classes:
            self._bank.restore(snapshot, saved.names)

    def _read(self, X: Any, y: Any, times: Any, predictions: Any) -> tuple[SampleBatchInput, Ints]:
        """The samples and their classes' slots. Input is refused before anything changes."""
        is_first = not self._bank.members
        samples = read_samples(
            X, y, times, predictions, width=0 if is_first else self._width, known=self._names
        )
        if is_first:
            self._width, self._names = samples.rows.shape[1], samples.names
        return samples, np.array([self._slot(label) for label in samples.labels], np.int64)[samples.codes]

    def _slot(self, label: str | None) -> int:
        if label is None:
            return UNLABELLED
        slot = self._bank.slots.get(label)
        return self._bank.add(label, self._width, self._names) if slot is None else slot
