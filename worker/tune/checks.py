"""Refuses a history for which no settings could alert, or on which an option could not be obeyed."""

import numpy as np

from cdm.labels import comparable
from cdm.samples import ABSENT
from cdm.wording import quoted_names
from worker.errors import UserError
from worker.settings import Settings
from worker.tune.given import GivenSettings
from worker.tune.loading import LoadedHistory

_MANY_CLASSES = 20
_FEW_SAMPLES = 16


def check_history(history: LoadedHistory, settings: Settings, given: GivenSettings, source: str) -> None:
    _check_labels(history, source)
    width = history.samples.rows.shape[1]
    if isinstance(settings.features, int) and settings.features != width:
        raise UserError(f"features is {settings.features}, and {source} has {width}: correct --features")
    outcomes = history.outcomes
    for name, column in ("prediction_field", outcomes.predictions), ("version_field", outcomes.versions):
        if getattr(settings, name) and not (column and (column.codes != ABSENT).any()):
            raise UserError(
                f"{name} is {getattr(settings, name)!r}, and no sample in {source} has a value there"
            )
    if history.samples.has_predictions:
        _check_predictions(history, settings, source)
    elif settings.alert_on == "errors":
        raise UserError(f"alert_on is errors, and {source} has no predictions: see --prediction-field")
    elif given.error_target is not None or given.error_budget is not None:
        raise UserError(
            f"error_target and error_budget need predictions, and {source} has none: "
            "give --prediction-field, "
            "or leave these two out and find them with `cdm simulate`"
        )


def _check_labels(history: LoadedHistory, source: str) -> None:
    counts = history.counts
    if len(counts) >= _MANY_CLASSES and counts[counts < _FEW_SAMPLES].sum() > 0.9 * history.total:
        raise UserError(
            f"{source} has {len(counts):,} different labels in {history.total:,} samples, such as "
            f"{quoted_names(history.labels)}. The label seems to be an id or a measurement, and not a class: "
            "name the class's column with --label, or its field in a record with --label-field"
        )


def _check_predictions(history: LoadedHistory, settings: Settings, source: str) -> None:
    """Predictions that are always wrong, or always the same, cannot show a rise in errors."""
    labels, predictions = history.outcomes.labels, history.outcomes.predictions
    assert predictions is not None
    known = set(map(comparable, labels.names))
    is_label = predictions.lookup([comparable(name) in known for name in predictions.names])
    threshold = settings.prediction_threshold
    if np.mean(is_label[is_label != ABSENT]) < 0.5:
        remedy = (
            "If they are scores for the classes 0 and 1, add --prediction-threshold 0.5. Otherwise"
            if threshold is None
            else "A threshold suits only the classes 0 and 1, or false and true, so"
        )
        raise UserError(
            f"the predictions in {source} ({quoted_names(predictions.names)}) are not among its labels "
            f"({quoted_names(labels.names)}), so they would all count as errors. "
            f"{remedy} give the predicted class with --prediction-field"
        )
    if threshold is not None and len(np.unique(predictions.codes[is_label != ABSENT])) == 1 < len(known):
        raise UserError(
            f"every score in {source} is on the same side of prediction_threshold {threshold:g}, "
            "so the model "
            "would always predict one class: correct --prediction-threshold"
        )
