"""Sends the workers new references: for one class, or for every class of a training set."""

import contextlib
from collections.abc import Iterator
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np

from cdm.arrays import Floats
from cdm.durations import spoken
from cdm.inputs import as_rows, read_labels
from cdm.labels import canonical_label
from cdm.samples import NO_PREDICTION, Outcomes, SampleBatch
from worker.clients.steering import Steering
from worker.errors import UserError
from worker.jobs.frames import DETAILS, FEATURE_NAMED_LABEL, LABEL, TIME, TRAINING_DETAILS, list_names
from worker.settings import Settings, load_settings
from worker.terminal import print_notice
from worker.wire.training import reference_rows


def push_reference(
    label: object, frame: Any, *, group: str | None = None, settings: Settings | None = None
) -> None:
    """Makes these rows the class's reference, as `cdm reference push` does.

    `frame` holds the features: a table from `fetch_samples`, or any frame or array that the library takes.
    With `group`, only that group of workers takes the reference.
    """
    with _explained("make a reference"):
        text, (rows, names) = canonical_label(label), _features(frame)
    if text is None or not rows.size:
        raise UserError("a reference needs a label, and at least one row of features")
    Steering(settings or load_settings(), print_notice, group=group).push({text: rows}, names)


def push_references(
    frame: Any, predictions: Any = None, *, group: str | None = None, settings: Settings | None = None
) -> None:
    """Makes each class's rows of a training set its reference.

    `frame` has the features and a `label` column, like a table from `fetch_training_set`. `predictions` has
    the new model's prediction for each hold-out row, and None for each row that it was fitted on. They give
    each class the error rate from which a later rise is measured.
    """
    table = nw.from_native(frame, eager_only=True, pass_through=True)
    if not isinstance(table, nw.DataFrame) or LABEL not in table.columns or not len(table):
        raise UserError(f"references need a frame that has rows, and a column named {LABEL!r}")
    with _explained("make references"):
        rows, names = _features(table.drop(LABEL).to_native())
        outcomes = _outcomes(table[LABEL].to_list(), predictions)
    if names is not None:
        names = tuple(LABEL if name == FEATURE_NAMED_LABEL else name for name in names)
    found = reference_rows([SampleBatch(**vars(outcomes), rows=rows, names=names)], "the training set")
    settings = settings or load_settings()
    _warn_if_shorter_than_the_window(table, settings)
    Steering(settings, print_notice, group=group).push(found.classes, found.names, found.baselines)


def error_rate(labels: Any, predictions: Any) -> float | None:
    """The share of wrong predictions, compared as the workers compare them: `true` equals `1`, for example.

    Rows that lack a label or a prediction are left out. Returns None if that leaves no row.
    """
    with _explained("compare predictions"):
        errors = _outcomes(labels, predictions).errors()
    known = np.empty(0) if errors is None else errors[errors != NO_PREDICTION]
    return float(known.mean()) if len(known) else None


@contextlib.contextmanager
def _explained(task: str) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise UserError(f"cannot {task}: {error}") from None


def _features(frame: Any) -> tuple[Floats, tuple[str, ...] | None]:
    """The frame's rows and feature names, without the columns that `details=True` adds."""
    table = nw.from_native(frame, eager_only=True, pass_through=True)
    if isinstance(table, nw.DataFrame) and set(DETAILS) <= set(table.columns):
        frame = table.drop(*DETAILS, *TRAINING_DETAILS, strict=False).to_native()
    rows, names = as_rows(frame)
    return rows, None if names == list_names(rows.shape[1]) else names


def _outcomes(labels: Any, predictions: Any) -> Outcomes:
    count = len(labels)
    return Outcomes(
        labels=read_labels(labels, count, "labels"),
        predictions=None if predictions is None else read_labels(predictions, count, "predictions"),
        positions=np.arange(count),
    )


def _warn_if_shorter_than_the_window(table: "nw.DataFrame[Any]", settings: Settings) -> None:
    if TIME not in table.columns or table.schema[TIME] != nw.Datetime or table[TIME].is_null().all():
        return
    seconds = (table[TIME].max() - table[TIME].min()).total_seconds()
    if 1000 * seconds < settings.method.window_ms / 2:
        print_notice(
            f"the references cover only {spoken(seconds)}, and the window is {settings.window}: "
            "a cycle that they miss may raise one drift alert"
        )
