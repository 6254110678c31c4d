"""Which features a class has, and how a record's features map onto them."""

import functools
import itertools
import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from cdm.arrays import Floats
from cdm.method import MAX_FEATURES
from worker.reading.mapping.features import Names as Names
from worker.reading.mapping.paths import parents_of
from worker.reading.mapping.reading import Samples
from worker.records.limits import MAX_RECORD_VALUES
from worker.records.refusal import Refusal


@dataclass(frozen=True, slots=True)
class Shape:
    """The features of a class: their number, and their names if they have any."""

    width: int
    names: Names | None = None
    takes_lists: bool = True
    """False if the names were learned from maps, which say nothing of the order of a list."""

    def check(self, names: Names | None, width: int) -> None:
        """Raises Refusal if a sample with these names, or a list of this width, cannot fit the shape."""
        if names is None and not self.takes_lists:
            raise Refusal("wrong_shape", "the class has named features, and the sample has a list")
        if names is None and width != self.width:
            raise Refusal("wrong_shape", f"the class has {self.width} features, and the sample has {width}")
        if names is not None and self.names is None:
            raise Refusal("wrong_shape", "the class has a list of features, and the sample has named ones")

    def align(self, names: Names | None, rows: Floats) -> tuple[Floats, int]:
        """Returns `rows` in the shape's columns, and the number of values dropped for an unknown name.

        A name that the record lacks gives missing values. Raises Refusal if the rows do not fit.
        """
        self.check(names, rows.shape[1])
        if names is None or names == self.names:
            return rows, 0
        theirs, ours = _columns(self.names, names)
        unknown = len(rows) * (len(names) - len(theirs))
        if len(ours) == self.width:  # the usual case, which needs only one copy
            return rows.take(theirs, axis=1), unknown
        aligned = np.full((len(rows), self.width), np.nan)
        aligned[:, ours] = rows[:, theirs]
        return aligned, unknown

    def check_room(self, samples: int) -> None:
        if not self.has_room_for(samples):
            raise Refusal("too_large", f"its samples times the class's features pass {MAX_RECORD_VALUES}")

    def has_room_for(self, samples: int) -> bool:
        """Whether one record may hold so many samples. A small, sparse record could expand to gigabytes."""
        return samples * self.width <= MAX_RECORD_VALUES


def set_shape(features: Names | int | None) -> Shape | None:
    """The shape that the `features` setting gives every class, if it names them."""
    return Shape(len(features), features) if isinstance(features, tuple) else None


def shape_of(names: Names | None, width: int) -> Shape:
    """The shape that a new class gets from a sample with these features."""
    return Shape(width) if names is None else named_shape(names)


def usual_shape(records: Sequence[Samples], *, flattened: bool = True) -> tuple[Shape, list[int]]:
    """The rule for a class's features: the shape that most records have, and the indices of those records.

    Lists agree if they have the same length. All records with named features agree with each other, and a
    name counts if two of them have it, since a name in a single record may be a slip. `flattened` says that
    nested fields may have been flattened into names.
    """
    named = [record.names for record in records if record.names]
    mentions = Counter(itertools.chain.from_iterable(named)).most_common(MAX_FEATURES)
    known = {name for name, count in mentions if count >= 2} or set(named[0] if named else ())
    by_name = named_shape(known - _null_parents(known, records) if flattened else known)
    known = set(by_name.names or ())
    backing: defaultdict[int | None, list[int]] = defaultdict(list)  # by width; None for named features
    for index, (_, names, rows) in enumerate(records):
        if names is None:
            backing[rows.shape[1]].append(index)
        elif by_name.has_room_for(len(rows)) and not known.isdisjoint(names):
            backing[None].append(index)
    width = max(backing, key=lambda width: len(backing[width]), default=None)
    return by_name if width is None else Shape(width), backing[width]


def _null_parents(known: set[str], records: Sequence[Samples]) -> set[str]:
    """Names such as `geo` beside `geo.lat` that are always null: they stand for an absent map or list."""
    parents = known & {parent for name in known for parent in parents_of(name)}
    for _, names, rows in records if parents else ():
        parents -= set(itertools.compress(names or (), np.any(~np.isnan(rows), axis=0).tolist()))
    return parents


@functools.lru_cache(maxsize=64)
def _columns(known: Names, given: Names) -> tuple[list[int], list[int]]:
    """The places in `given` and in `known` of the names that both have, in the order of `known`."""
    place = {name: j for j, name in enumerate(given)}
    ours = [j for j, name in enumerate(known) if name in place]
    return [place[known[j]] for j in ours], ours


def named_shape(names: Iterable[str]) -> Shape:
    """The shape with these names in natural order (f2 before f10), whatever order a record has them in.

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
