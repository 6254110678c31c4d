"""Class Distribution Monitoring (Stucchi, Frittoli and Boracchi, 2022), with a monitor of the whole model."""

import copy
import dataclasses
import io
import warnings
from datetime import timedelta
from os import PathLike
from typing import Any, Self, get_args

import numpy as np

from cdm import storage
from cdm.arrays import Ints
from cdm.drift import Drift
from cdm.engine.class_monitors import ClassMonitors
from cdm.engine.loop import UNLABELLED, EngineBatch
from cdm.engine.reference import make_reference
from cdm.inputs import Names, read_samples
from cdm.labels import canonical_label
from cdm.method import AfterDrift, AlertOn, Detector, Method, Stride, Unlabelled
from cdm.model import ModelMonitor, ModelStatus
from cdm.model_settings import ModelSettings
from cdm.samples import NO_PREDICTION, SampleBatch
from cdm.status import ClassStatus


class CDM:
    """Watches each class of a labelled stream and says which one drifted. It can watch the whole model too.

    With no arguments it is the paper's method.

    Args:
        arl0: the mean number of monitored samples, of all classes together, to a false alarm; 100 to 1e9.
        bins: the bins of each class's histogram (K).
        lam: the weight of the newest sample in the EWMA (λ).
        reference_size: the rows that each histogram is built from (N).
        seed: decides the histograms' cuts and breaks ties. Together with the samples it fixes every result.
        after_drift: "relearn" takes the class's next samples as its reference; "hold" keeps the class silent
            until `fit` or `reset`.
        detector: "qt-ewma" is the paper's. "combined" also scans every single feature. "ranks" finds the
            most: small changes, blanks and new categories too.
        stride: use every n-th sample of a class, or "auto" to thin the class until it looks independent.
        window: how long a change must last to be a drift: a duration of `times` such as "7d", or a count
            of the class's samples. A reference is learned over the same length.
        min_shift: the least share of a class's samples that must have moved; 0.5σ moves 0.2 of them.
        alert_on: "errors" reports a class only when its share of wrong `predictions` rises.
        breaks: report a feature that is suddenly blank, stuck or out of scale, before the window ends.
        unlabelled: "watch" monitors the samples without a label too, as one class for each prediction.
        error_target: the error rate that is acceptable, over all classes.
        error_budget: how many errors beyond that rate raise a `budget` alert.
        share_change: the factor by which a class's odds must change to raise a `shares` alert.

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
        breaks: bool = False,
        unlabelled: Unlabelled = "skip",
        error_target: float | None = None,
        error_budget: float | None = None,
        share_change: float | None = None,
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
            breaks=breaks,
        )
        model = ModelSettings(
            error_target=error_target,
            error_budget=error_budget,
            share_change=share_change,
            window=method.window,
            arl0=arl0,
        )
        if unlabelled not in get_args(Unlabelled):
            raise ValueError(f"unlabelled must be skip or watch, not {unlabelled!r}")
        self._resume(storage.Saved(model.arl0, method, unlabelled=unlabelled, model_settings=model.own()))

    def __repr__(self) -> str:
        settings = {"arl0": self._arl0} | self._monitors.method.stored()
        settings.pop("text", None)  # it comes from the frames' types, and is no argument
        settings |= {} if self._unlabelled == "skip" else {"unlabelled": self._unlabelled}
        settings |= self._model.settings.own() if self._model else {}
        return f"CDM({', '.join(f'{name}={value!r}' for name, value in settings.items())})"

    def fit(self, X: Any, y: Any, *, times: Any = None, predictions: Any = None) -> Self:
        """Gives each class in `y` a new reference, and leaves the other classes as they are.

        If a class has more than `reference_size` rows, the `ranks` detector uses them all and the others use
        a sample. If it has fewer, the rest come from the stream, and a warning says so. `predictions` give
        each class its usual error rate, so they should come from a model that was not trained on these rows.
        `times` are only checked. The error budget and the class shares are not affected.
        """
        samples, slots = self._read(X, y, times, predictions, None)
        monitors, errors, short = self._monitors, samples.errors(), []
        by_class = np.argsort(slots, kind="stable")
        for chosen in np.split(by_class, np.flatnonzero(np.diff(slots[by_class])) + 1):
            if len(chosen) and (slot := int(slots[chosen[0]])) != UNLABELLED:
                label = monitors.classes[slot].label
                reference = make_reference(
                    samples.rows[chosen], monitors.method, label, monitors.next_epoch(slot), self._names
                )
                monitors.supply(slot, reference, self._names)
                if reference.model is None:
                    short.append(monitors.status(slot))
                if errors is not None and (known := errors[chosen] != NO_PREDICTION).any():
                    monitors.start_errors(slot, int(known.sum()), int(errors[chosen][known].sum()))
        if short:
            others = f" and {len(short) - 1} more" if len(short) > 1 else ""
            text = dict(short[0].concerns)["short_reference"]
            warnings.warn(f"class {short[0].label!r}{others}: {text}", stacklevel=2)
        return self

    def update(
        self, X: Any, y: Any, *, times: Any = None, predictions: Any = None, versions: Any = None
    ) -> list[Drift]:
        """Monitors the rows in order, and returns their alerts. Splitting a stream into calls changes none.

        A new class learns from its first rows. A row whose label is None or NaN is unlabelled. `times` are
        the rows' datetimes, `predictions` a model's labels for them, and `versions` that model's version, for
        each row or once for all. All three may have gaps.
        """
        self._check_given(times, predictions)
        samples, slots = self._read(X, y, times, predictions, versions)
        # numba would compile the loop a second time for an array marked read-only, as those of pandas are.
        values = np.require(samples.rows.ravel(), requirements=["W", "A"])
        starts = np.arange(len(slots)) * self._width
        alerts = self._monitors.update(
            EngineBatch(
                slots, starts, values, samples.positions, samples.all_times(), samples.errors(), samples.texts
            )
        )
        if samples.versions:
            alerts = [dataclasses.replace(one, model_version=samples.versions[one.index]) for one in alerts]
        if self._model:
            alerts = sorted(alerts + self._model.update(samples), key=lambda alert: alert.index)
        self._position += len(slots)
        return alerts

    def reset(self, label: object) -> None:
        """Makes a class learn a new reference from its next samples."""
        slot = self._monitors.slots.get(canonical_label(label) or "")
        if slot is None:
            raise ValueError(f"no class {label!r} has been seen")
        self._monitors.relearn(slot, self._width, self._names)

    def status(self) -> list[ClassStatus]:
        """Every class, sorted by label: its phase, its statistic and any warnings."""
        return self._monitors.statuses()

    def model_status(self) -> ModelStatus | None:
        """The error rate, the budget and the class shares. None without `error_budget` or `share_change`."""
        return self._model.status() if self._model else None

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
        """Copies the attributes, which is several times quicker than saving and loading, as a pickle does."""
        twin = type(self).__new__(type(self))
        vars(twin).update(copy.deepcopy(vars(self), memo))
        return twin

    def _saved(self) -> storage.Saved:
        return storage.Saved(
            self._arl0,
            self._monitors.method,
            self._names,
            self._position,
            [self._monitors.snapshot(slot) for _, slot in sorted(self._monitors.slots.items())],
            self._unlabelled,
            self._model.settings.own() if self._model else {},
            self._model.to_bytes() if self._model else b"",
        )

    def _resume(self, saved: storage.Saved) -> None:
        self._monitors = ClassMonitors(saved.method, saved.arl0)
        self._arl0, self._position = float(saved.arl0), saved.position
        self._unlabelled: Unlabelled = saved.unlabelled
        self._names: Names | None = saved.names
        self._width = saved.classes[0].width if saved.classes else 0
        for snapshot in saved.classes:
            self._monitors.restore(snapshot, saved.names)
        self._model: ModelMonitor | None = None
        if saved.model_settings:
            settings = ModelSettings(**saved.model_settings, window=saved.method.window, arl0=saved.arl0)
            self._model = (
                ModelMonitor.from_bytes(saved.model, settings) if saved.model else ModelMonitor(settings)
            )

    def _check_given(self, times: Any, predictions: Any) -> None:
        """Refuses a call that lacks what the settings watch, as the monitor would stay silent."""
        method = self._monitors.method
        if method.window_ms and times is None:
            raise ValueError(
                f"window={method.window!r} is a duration, and there are no times to measure it by: "
                "pass times=, or make the window a count of samples"
            )
        if method.alert_on == "errors" and predictions is None:
            raise ValueError("alert_on='errors' needs predictions to watch: pass predictions=")
        if self._model and self._model.settings.error_budget and predictions is None:
            raise ValueError("error_budget needs predictions to count errors in: pass predictions=")

    def _read(self, X: Any, y: Any, times: Any, predictions: Any, versions: Any) -> tuple[SampleBatch, Ints]:
        """The samples, and the slot of the class that monitors each. Bad input changes nothing."""
        is_first = not self._monitors.slots
        width = 0 if is_first else self._width
        samples = read_samples(
            X, y, times, predictions, versions, width=width, known=self._names, first_position=self._position
        )
        if is_first:
            self._width, self._names = samples.rows.shape[1], samples.names
        if not set(samples.categories) <= set((method := self._monitors.method).text):
            self._monitors.method = dataclasses.replace(method, text=(*method.text, *samples.categories))
        keys = samples.monitor_keys(self._unlabelled)
        return samples, keys.lookup(list(map(self._slot, keys.names)), UNLABELLED)

    def _slot(self, label: str) -> int:
        slot = self._monitors.slots.get(label)
        return self._monitors.add(label, self._width, self._names) if slot is None else slot
