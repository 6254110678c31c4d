"""The result of reading one record."""

import dataclasses
import enum
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from cdm.arrays import Floats, Ints
from cdm.labels import is_wrong, unlabelled_key
from cdm.method import Unlabelled
from cdm.samples import NO_PREDICTION, LabelColumn
from worker.reading.mapping.features import Names, Texts


class Samples(NamedTuple):
    """The label and features of a record."""

    label: str
    names: Names | None
    rows: Floats


class Passed(enum.Enum):
    """Why a record that is not refused gives no sample."""

    UNLABELLED = enum.auto()
    """It has no label and no readable features, and unlabelled samples are skipped anyway."""
    SKIPPED = enum.auto()
    """It reports a deletion from a database."""
    CONTROL = enum.auto()
    """It has the control header."""


@dataclass(slots=True)
class Reading:
    """The samples of one record, which all have the same label."""

    label: str | None
    names: Names | None
    rows: Floats
    time: int
    """The record's event time in milliseconds, or NO_TIME."""
    predictions: Sequence[str | None] | None = None
    """A canonical label for each row, or None if no row has a prediction."""
    texts: Texts = field(default_factory=dict)
    """The text behind each category's code in `rows`."""
    versions: Sequence[str | None] | None = None
    """The model's version for each row, or None if no row has one."""
    times: Ints | None = None
    """A time for each row. Only a pack has them, and each of its samples counts as a record of its own."""
    keyed: bool = False
    """Whether the record's key stood in for an absent label field."""
    simple: bool = False
    """Whether every release reads the record alike, given only the label and features fields."""
    unreadable: Sequence[tuple[str, str]] = ()
    """For each value that was unreadable and is therefore missing: the setting to check, and the cause."""

    @property
    def samples(self) -> Samples:
        return Samples(self.label or "", self.names, self.rows)

    @property
    def shares_time(self) -> bool:
        """Whether the record has several samples but only one time."""
        return self.times is None and len(self.rows) > 1

    def all_times(self) -> Ints:
        return np.full(len(self.rows), self.time) if self.times is None else self.times

    def errors(self) -> Ints | None:
        """The error of each row, as `error_of` gives it, or None if there are no predictions."""
        if self.predictions is None:
            return None
        column = as_column(self.predictions)
        return column.lookup([error_of(self.label, name) for name in column.names], NO_PREDICTION)

    def select(self, chosen: Ints) -> "Reading":
        """A reading of the rows with these indices."""
        return dataclasses.replace(
            self,
            rows=self.rows[chosen],
            predictions=self.predictions and as_column(self.predictions)[chosen],
            versions=self.versions and as_column(self.versions)[chosen],
            times=None if self.times is None else self.times[chosen],
            time=self.time if self.times is None else int(self.times[chosen[-1]]),
        )

    def by_class(self, unlabelled: Unlabelled) -> Iterator[tuple[str | None, "Reading"]]:
        """The samples grouped by monitor key. Only watched unlabelled samples can have several keys."""
        if self.label is not None or unlabelled == "skip" or not self.predictions:
            yield monitor_key(self.label, None, unlabelled), self
            return
        keys = LabelColumn.of(monitor_key(None, prediction, unlabelled) for prediction in self.predictions)
        for code, key in enumerate(keys.names):
            yield key, self if len(keys.names) == 1 else self.select(np.flatnonzero(keys.codes == code))


def as_column(labels: Sequence[str | None]) -> LabelColumn:
    return labels if isinstance(labels, LabelColumn) else LabelColumn.of(labels)


def monitor_key(label: str | None, prediction: str | None, unlabelled: Unlabelled) -> str | None:
    """The class that monitors one sample, or None if the sample is skipped."""
    return unlabelled_key(prediction) if label is None and unlabelled == "watch" else label


def error_of(label: str | None, prediction: str | None) -> int:
    """1 for a wrong prediction, 0 for a right one, and NO_PREDICTION if either canonical label is None."""
    return NO_PREDICTION if label is None or prediction is None else int(is_wrong(label, prediction))
