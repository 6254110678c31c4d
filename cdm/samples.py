"""The one batch of samples that frames, tables and topics are all read into."""

import dataclasses
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Self, overload

import numpy as np

from cdm.arrays import Floats, Ints
from cdm.labels import comparable, unlabelled_key
from cdm.method import Unlabelled
from cdm.times import NO_TIME

ABSENT = -1
"""The code of a sample that has no label, prediction or version."""

NO_PREDICTION = -1
"""The error of a sample that lacks its label or its prediction."""


class LabelColumn(Sequence[str | None]):
    """A canonical label or None for each sample, stored as the distinct labels and a code for each sample.

    >>> column = LabelColumn.of(["cat", None, "dog", "cat"])
    >>> column.names, column.codes.tolist(), list(column[2:])
    (('cat', 'dog'), [0, -1, 1, 0], ['dog', 'cat'])
    """

    __slots__ = ("codes", "names")

    def __init__(self, names: Sequence[str], codes: Ints) -> None:
        self.names = tuple(names)
        """Distinct. Some may belong to no sample, and their order means nothing."""
        self.codes = codes
        """For each sample, its place in `names`, or ABSENT."""

    @classmethod
    def of(cls, labels: Iterable[str | None]) -> "LabelColumn":
        cells = labels if isinstance(labels, list) else list(labels)
        names = [name for name in dict.fromkeys(cells) if name is not None]
        places: dict[str | None, int] = {None: ABSENT} | {name: code for code, name in enumerate(names)}
        return cls(names, np.fromiter(map(places.__getitem__, cells), np.int64, len(cells)))

    @classmethod
    def blank(cls, count: int) -> "LabelColumn":
        """A column in which none of `count` samples has a label."""
        return cls((), np.full(count, ABSENT))

    @classmethod
    def join(cls, columns: Sequence["LabelColumn"]) -> "LabelColumn":
        places: dict[str, int] = {}
        codes = [
            column.lookup([places.setdefault(name, len(places)) for name in column.names])
            for column in columns
        ]
        return cls(list(places), np.concatenate(codes))

    def lookup(self, values: Sequence[int], absent: int = ABSENT) -> Ints:
        """For each sample, the entry of `values` that stands where its label stands in `names`."""
        found: Ints = np.array([*values, absent], np.int64)[self.codes]
        return found

    def __len__(self) -> int:
        return len(self.codes)

    def __iter__(self) -> Iterator[str | None]:
        return map((*self.names, None).__getitem__, self.codes.tolist())

    @overload
    def __getitem__(self, chosen: int) -> str | None: ...
    @overload
    def __getitem__(self, chosen: slice | np.ndarray[Any, Any]) -> "LabelColumn": ...
    def __getitem__(self, chosen: Any) -> Any:
        codes = self.codes[chosen]
        if codes.ndim:
            return LabelColumn(self.names, codes)
        return None if codes == ABSENT else self.names[codes]

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Sequence) and list(self) == list(other)

    def __repr__(self) -> str:
        return f"LabelColumn.of({list(self)!r})"


@dataclass(frozen=True, kw_only=True)
class Outcomes:
    """Samples in order, without their features: all that the model monitor needs.

    A column that is None is absent from every sample.
    """

    labels: LabelColumn
    """The true labels. `monitor_keys` says which class monitors each sample."""
    positions: Ints
    """What an alert reports as a sample's place: its row number, or its record's offset."""
    times: Ints | None = None
    """Event times in milliseconds, or NO_TIME."""
    predictions: LabelColumn | None = None
    versions: LabelColumn | None = None

    def __len__(self) -> int:
        return len(self.labels)

    @classmethod
    def join(cls, batches: Sequence[Self]) -> Self:
        """One or more batches with the same features, end to end."""
        columns: dict[str, Any] = {}
        for name in vars(batches[0]):
            values = [getattr(batch, name) for batch in batches]
            if any(isinstance(value, LabelColumn) for value in values):
                pairs = zip(values, batches, strict=True)
                columns[name] = LabelColumn.join([v or LabelColumn.blank(len(batch)) for v, batch in pairs])
            elif name == "times" and any(value is not None for value in values):
                columns[name] = np.concatenate([batch.all_times() for batch in batches])
            elif isinstance(values[0], np.ndarray):
                columns[name] = np.concatenate(values)
            elif name == "texts":
                columns[name] = {code: text for texts in values for code, text in texts.items()}
        return dataclasses.replace(batches[0], **columns)

    def select(self, chosen: slice | np.ndarray[Any, Any]) -> Self:
        """The samples that a slice, a mask or an array of indices picks."""
        columns: dict[str, Any] = {
            name: value[chosen] for name, value in vars(self).items() if isinstance(value, _PER_SAMPLE)
        }
        return dataclasses.replace(self, **columns)

    def all_times(self) -> Ints:
        """`times`, with NO_TIME for every sample if there are none."""
        return np.full(len(self), NO_TIME) if self.times is None else self.times

    def errors(self) -> Ints | None:
        """For each sample 1 if its prediction is wrong, 0 if it is right, or NO_PREDICTION."""
        if self.predictions is None:
            return None
        numbers: dict[str, int] = {}
        truth, guess = (
            column.lookup([numbers.setdefault(comparable(name), len(numbers)) for name in column.names])
            for column in (self.labels, self.predictions)
        )
        return np.where((truth == ABSENT) | (guess == ABSENT), NO_PREDICTION, truth != guess).astype(np.int64)

    def monitor_keys(self, unlabelled: Unlabelled) -> LabelColumn:
        """The class that monitors each sample, or None for a sample that is skipped."""
        if unlabelled == "skip" or not (missing := self.labels.codes == ABSENT).any():
            return self.labels
        predictions = self.predictions or LabelColumn.blank(len(self))
        places = {name: code for code, name in enumerate(self.labels.names)}
        present, inverse = np.unique(predictions.codes[missing], return_inverse=True)
        keys = map(unlabelled_key, LabelColumn(predictions.names, present))
        codes = self.labels.codes.copy()
        codes[missing] = np.array([places.setdefault(key, len(places)) for key in keys])[inverse]
        return LabelColumn(list(places), codes)


@dataclass(frozen=True, kw_only=True)
class SampleBatch(Outcomes):
    """Samples in order, with their features."""

    rows: Floats
    """A row for each sample. A blank is NaN, and a category is its code."""
    names: tuple[str, ...] | None = None
    """The features' names, or None if they came as lists."""
    texts: Mapping[float, str] = field(default_factory=dict)
    """The text behind each category's code in `rows`."""
    categories: tuple[str, ...] = ()
    """The features whose numbers are categories, because their column's type says so."""
    partitions: Ints | None = None
    """Each sample's partition, if the batch was read from a topic."""


_PER_SAMPLE = (np.ndarray, LabelColumn)
