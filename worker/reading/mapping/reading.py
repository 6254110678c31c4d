"""What a record turns out to hold."""

import enum
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from cdm.arrays import Floats, Ints
from cdm.labels import is_wrong
from cdm.samples import NO_PREDICTION
from worker.reading.mapping.features import Names, Texts


class Samples(NamedTuple):
    """The label and features of a record."""

    label: str
    names: Names | None
    rows: Floats


class Passed(enum.Enum):
    """Why a sound record gives no sample."""

    UNLABELLED = enum.auto()
    SKIPPED = enum.auto()
    """It tells of a deletion from a database."""


@dataclass(slots=True)
class Reading:
    """The samples of one record, which are all of one class."""

    label: str
    names: Names | None
    rows: Floats
    time: int
    """Event time in milliseconds, or NO_TIME."""
    predictions: list[str | None] | None = None
    """Canonical labels, one for each row; None if no row has one."""
    texts: Texts = field(default_factory=dict)
    """The text behind each category's code in `rows`."""
    keyed: bool = False
    """The record has no label field, and its key stood in."""
    simple: bool = False
    """It follows from the record's value and the label and features fields alone, in every release."""

    @property
    def samples(self) -> Samples:
        return Samples(self.label, self.names, self.rows)

    def errors(self) -> Ints | None:
        if self.predictions is None:
            return None
        return np.array([error_of(self.label, prediction) for prediction in self.predictions])


def error_of(label: str | None, prediction: str | None) -> int:
    """Both are canonical labels."""
    return NO_PREDICTION if prediction is None else int(label is None or is_wrong(label, prediction))
