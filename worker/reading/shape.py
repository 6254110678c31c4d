"""Which features a class has, and how a record's features map onto them."""

import functools
import re
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from cdm.arrays import Floats
from worker.records.limits import MAX_RECORD_VALUES
from worker.records.refusal import Refusal

Names = tuple[str, ...]


@dataclass(frozen=True, slots=True)
class Shape:
    width: int
    names: Names | None = None
    takes_lists: bool = True
    """False if the names were learned from maps, which say nothing of the order of a list."""

    def check(self, names: Names | None, width: int) -> None:
        """Refuses features that cannot be mapped onto these."""
        if names is None and not self.takes_lists:
            raise Refusal("wrong_shape", "the class has named features, and the sample has a list")
        if names is None and width != self.width:
            raise Refusal("wrong_shape", f"the class has {self.width} features, and the sample has {width}")
        if names is not None and self.names is None:
            raise Refusal("wrong_shape", "the class has a list of features, and the sample has named ones")

    def align(self, names: Names | None, rows: Floats) -> tuple[Floats, int]:
        """`rows` in the class's columns, absent names missing, and how many values had unknown names."""
        self.check(names, rows.shape[1])
        if names is None or names == self.names:
            return rows, 0
        theirs, ours = _columns(self.names, names)
        aligned = np.full((len(rows), self.width), np.nan)
        aligned[:, ours] = rows[:, theirs]
        return aligned, len(rows) * (len(names) - len(theirs))

    def has_room_for(self, samples: int) -> bool:
        """Absent names cost a record nothing, so without a limit a small one could stand for gigabytes."""
        return samples * self.width <= MAX_RECORD_VALUES


def set_shape(features: Names | int | None) -> Shape | None:
    """The shape that the `features` setting gives every class, if it names them."""
    return Shape(len(features), features) if isinstance(features, tuple) else None


def shape_of(names: Names | None, width: int) -> Shape:
    """The shape of a class that takes after these features."""
    return Shape(width) if names is None else named_shape(names)


@functools.lru_cache(maxsize=64)
def _columns(known: Names, given: Names) -> tuple[list[int], list[int]]:
    place = {name: j for j, name in enumerate(known)}
    theirs = [j for j, name in enumerate(given) if name in place]
    return theirs, [place[given[j]] for j in theirs]


def named_shape(names: Iterable[str]) -> Shape:
    """The names in an order that no record's own affects, with f2 before f10.

    >>> named_shape(["f10", "age", "f2"]).names
    ('age', 'f2', 'f10')
    """
    return _named_shape(frozenset(names))


@functools.lru_cache(maxsize=64)
def _named_shape(names: frozenset[str]) -> Shape:
    def natural(name: str) -> tuple[list[str | int], str]:
        parts = re.split("([0-9]{1,100})", name.casefold())
        return [int(part) if i % 2 else part for i, part in enumerate(parts)], name

    return Shape(len(names), tuple(sorted(names, key=natural)), takes_lists=False)
