"""`--truth`: scores a detector against changes that the user knows of."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from worker.errors import UserError

MAX_CHANGES = 1000


class Detection(NamedTuple):
    """Where CDM raised an alert, or a baseline reported a change."""

    partition: int
    offset: int
    label: str  # empty for an alert about the whole model, and for a baseline
    kind: str = ""  # of CDM's alert; empty for a baseline


@dataclass
class KnownChange:
    name: str
    starts: dict[int, int]  # the first offset after the change, by partition
    classes: dict[str, int] = field(
        default_factory=dict
    )  # its row in each class; empty if it is the same in all

    def start_for(self, partition: int, label: str) -> int | None:
        return self.classes.get(label) if self.classes and label else self.starts.get(partition)


@dataclass(frozen=True)
class Score:
    delays: list[int | None]  # rows or records from each change to its first detection; None if missed
    false_alarms: int

    @property
    def found(self) -> int:
        return len(self.delays) - self.missed

    @property
    def missed(self) -> int:
        return self.delays.count(None)

    @property
    def mean_delay(self) -> float | None:
        return sum(delay or 0 for delay in self.delays) / self.found if self.found else None


def score(detections: Iterable[Detection], changes: Sequence[KnownChange]) -> Score:
    """Counts as correct the first detection of each kind in a class after each change in that class.

    An alert about the whole model is correct after any change, because one change may rightly raise several:
    a model that stays bad spends its budget again. All other detections are false alarms.
    """
    delays: list[int | None] = [None] * len(changes)
    answered: set[tuple[int, object]] = set()
    false_alarms = 0
    for partition, offset, label, kind in detections:
        starts = ((change.start_for(partition, label), index) for index, change in enumerate(changes))
        _, index = max(((at, i) for at, i in starts if at is not None and at <= offset), default=(0, None))
        monitor = (partition, label, kind) if label else None
        if index is None or ((label or not kind) and (index, monitor) in answered):
            false_alarms += 1
            continue
        answered.add((index, monitor))
        delay, best = offset - changes[index].starts[partition], delays[index]
        delays[index] = delay if best is None else min(best, delay)
    return Score(delays, false_alarms)


class ColumnChanges:
    """Finds where a column changes its value. Each class is followed separately."""

    def __init__(self, column: str) -> None:
        self._column = column
        self._values: dict[str, str] = {}
        self._arrivals: Counter[tuple[str, str]] = Counter()
        self._changes: dict[tuple[str, int], KnownChange] = {}

    @property
    def changes(self) -> list[KnownChange]:
        return list(self._changes.values())

    def add(self, labels: Sequence[str | None], values: Sequence[str | None], rows: Iterable[int]) -> None:
        if all(
            self._values.get(label or "") == value for label, value in set(zip(labels, values, strict=True))
        ):
            return
        for label, value, row in zip(labels, values, rows, strict=True):
            if label and value and self._values.setdefault(label, value) != value:
                self._arrive(label, value, int(row))

    def _arrive(self, label: str, value: str, row: int) -> None:
        self._values[label] = value
        self._arrivals[label, value] += 1
        # Classes that reach a value for the n-th time share one change.
        key = value, self._arrivals[label, value]
        self._changes.setdefault(key, KnownChange(f"row {row:,}", {0: row})).classes[label] = row
        if len(self._changes) > MAX_CHANGES:
            raise UserError(
                f"--truth: column {self._column!r} has changed {MAX_CHANGES:,} times by row {row:,}. "
                "It should keep one value from each change to the next"
            )
