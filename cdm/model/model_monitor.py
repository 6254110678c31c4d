"""The monitor of the whole model: an error budget and the class shares, over one stream of outcomes."""

from collections.abc import Collection, Iterator
from typing import Self

import numpy as np

from cdm.drift import Drift
from cdm.model import class_shares, error_budget
from cdm.model.class_shares import ClassShares
from cdm.model.error_budget import ErrorBudget
from cdm.model.state import ModelState, decode_state, encode_state
from cdm.model.status import ModelStatus
from cdm.model_settings import ModelSettings
from cdm.samples import ABSENT, LabelColumn, Outcomes
from cdm.times import NO_TIME

# So many samples in a row must lack a prediction, or a label, for a warning. Labels may be sparse.
_WITHOUT_PREDICTIONS, _WITHOUT_LABELS = 200, 10_000


class ModelMonitor:
    """Raises `budget` and `shares` alerts. With neither in its settings, it only keeps the status.

    How the outcomes are split into calls changes no alert, and its memory is bounded.

    >>> monitor = ModelMonitor(ModelSettings(error_target=0.1, error_budget=20))
    >>> labels, predictions = LabelColumn.of(["cat", "dog"] * 30), LabelColumn.of(["cat"] * 60)
    >>> [alert] = monitor.update(Outcomes(labels=labels, predictions=predictions, positions=np.arange(60)))
    >>> alert.kind, alert.label, alert.index
    ('budget', 'dog', 49)
    """

    def __init__(self, settings: ModelSettings, state: ModelState | None = None) -> None:
        self.settings = settings
        self._state = state = state or ModelState()
        self._budget = ErrorBudget(settings, state.budget)
        self._labels = ClassShares(settings, state.labels, of_predictions=False)
        self._predictions = ClassShares(settings, state.predictions, of_predictions=True)
        if state.samples and (state.window, state.share_change) != (settings.window, settings.share_change):
            self._labels.relearn()
            self._predictions.relearn()
        state.window, state.share_change = settings.window, settings.share_change

    @classmethod
    def from_bytes(cls, data: bytes, settings: ModelSettings) -> Self:
        """Goes on from `to_bytes`. Raises ValueError if the bytes are damaged.

        A new target or budget applies at once. A new window or `share_change` starts a new reference.
        """
        return cls(settings, decode_state(data))

    def to_bytes(self) -> bytes:
        self._state.labels, self._state.predictions = self._labels.state(), self._predictions.state()
        return encode_state(self._state)

    @property
    def samples(self) -> int:
        """How many outcomes it has been given."""
        return self._state.samples

    def update(self, outcomes: Outcomes) -> list[Drift]:
        """Monitors the outcomes in order, and returns their alerts in order."""
        self._note_gaps(outcomes)
        alerts = self._budget.update(outcomes) + self._labels.update(outcomes.labels, outcomes)
        if outcomes.predictions is not None:
            alerts += self._predictions.update(outcomes.predictions, outcomes)
        return sorted(alerts, key=lambda alert: alert.index)

    def forget(self, labels: Collection[str]) -> None:
        """Drops these classes from the shares, so that their absence raises no alert."""
        self._labels.forget(labels)
        self._predictions.forget(labels)

    def status(self) -> ModelStatus:
        state, count = self._state, self._budget.state.count
        recent, overall = (
            period.errors / period.predictions if period.predictions else None
            for period in (count.recent, count.total)
        )
        return ModelStatus(
            settings=self.settings,
            samples=state.samples,
            unlabelled=state.unlabelled,
            last_seen=None if state.last_time == NO_TIME else state.last_time,
            versions=self._budget.statuses(),
            error_rate=recent,
            overall_error_rate=overall,
            shares=self._labels.shares(),
            predicted_shares=self._predictions.shares(),
            warnings=dict(self._warnings()),
        )

    def _note_gaps(self, outcomes: Outcomes) -> None:
        """Counts the samples since the last label, and the labelled ones since the last prediction."""
        state, labelled = self._state, outcomes.labels.codes != ABSENT
        predicted = (outcomes.predictions or LabelColumn.blank(len(outcomes))).codes != ABSENT
        state.samples += len(outcomes)
        state.unlabelled += len(outcomes) - int(labelled.sum())
        state.without_labels = _gap(state.without_labels, labelled)
        state.without_predictions = _gap(state.without_predictions, predicted[labelled])
        if outcomes.times is not None and len(times := outcomes.times[outcomes.times != NO_TIME]):
            state.last_time = int(times[-1])

    def _warnings(self) -> Iterator[tuple[str, str]]:
        state, settings = self._state, self.settings
        if settings.error_budget and state.without_predictions >= _WITHOUT_PREDICTIONS:
            yield (
                "no_predictions",
                "the latest labelled samples have no predictions, so the error budget is not watched: "
                "check CDM_PREDICTION_FIELD",
            )
        if settings.is_enabled and state.without_labels >= _WITHOUT_LABELS:
            yield (
                "no_labels",
                f"the last {_WITHOUT_LABELS:,} samples have no labels, so the model's errors and the labels' "
                "shares are not watched: check CDM_LABEL_FIELD, and whatever joins the labels",
            )
        if self._labels.lacks_times or self._predictions.lacks_times:
            yield (
                "no_times",
                f"the samples' times are missing or do not advance, so window={settings.window} cannot end "
                "and the class shares are not watched: check CDM_TIME_FIELD",
            )
        if settings.is_enabled and self._budget.has_too_many_versions:
            yield (
                "too_many_versions",
                f"more than {error_budget.MAX_VERSIONS} model versions are in use at once, so some share one "
                "error budget: check that CDM_VERSION_FIELD names the version and not an id",
            )
        for shares, setting in ((self._predictions, "PREDICTION"), (self._labels, "LABEL")):
            if settings.share_change and shares.has_too_many_classes:
                yield (
                    "too_many_classes",
                    f"there are over {class_shares.MAX_CLASSES:,} classes, so some shares are not watched: "
                    f"check that CDM_{setting}_FIELD names the class and not an id, then run `cdm forget`",
                )


def _gap(earlier: int, present: np.ndarray[tuple[int], np.dtype[np.bool_]]) -> int:
    """How many samples in a row lack something at the end of a batch, given how many did before it."""
    return int(present[::-1].argmax()) if present.any() else earlier + len(present)
