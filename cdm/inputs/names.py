"""Matches a call's features to those of earlier calls: by name if both have names, otherwise by position."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cdm.arrays import Floats
from cdm.method import MAX_FEATURES

Names = tuple[str, ...]


class Rows(NamedTuple):
    """The `X` of one call, as a matrix with its features' names and its categories' texts."""

    values: Floats
    names: Names | None
    texts: dict[float, str]
    columns: Names | None = ()
    """The frame's columns before flattening. None for rows that are dicts, where any key may be absent."""
    categories: Names = ()
    """The features that hold numbers, but whose column has a categorical dtype."""

    def matched(self, width: int, known: Sequence[str] | None) -> "Rows":
        """These rows with the `known` features, in that order. `width` is 0 in the first call."""
        values, names = self.values, self.names
        if not len(values):
            return self
        if not width:
            check_width(values.shape[1])
        elif names is not None and known and names != tuple(known) and not _by_position(names, known):
            return self._replace(values=self._by_name(names, known), names=tuple(known))
        elif values.shape[1] != width:
            raise ValueError(f"X has {values.shape[1]} features, but {width} were seen before")
        return self

    def _by_name(self, names: Names, known: Sequence[str]) -> Floats:
        place, expected = {name: j for j, name in enumerate(names)}, set(known)
        absent = sorted(name for name in known if name not in place and not self._may_lack(name))
        new = sorted(
            name
            for name, j in place.items()
            # A known list or object that is null in every row looks like a new blank feature, but is not one.
            if name not in expected
            and not (any(_is_part(other, name) for other in known) and np.isnan(self.values[:, j]).all())
        )
        if absent or new:
            raise ValueError(f"X has other features than before: it lacks {absent} and adds {new}")
        values = np.full((len(self.values), len(known)), np.nan)
        present = [j for j, name in enumerate(known) if name in place]
        values[:, present] = self.values[:, [place[known[j]] for j in present]]
        return values

    def _may_lack(self, name: str) -> bool:
        return self.columns is None or any(_is_part(name, column) for column in self.columns)


def in_known_order(rows: Floats, names: Names | None, width: int, known: Sequence[str] | None) -> Floats:
    return Rows(rows, names, {}).matched(width, known).values


def check_width(width: int) -> None:
    if not 1 <= width <= MAX_FEATURES:
        raise ValueError(f"X must have 1 to {MAX_FEATURES} features, not {width}")


def _is_part(name: str, whole: str) -> bool:
    return name.startswith((f"{whole}.", f"{whole}["))


def _by_position(names: Sequence[str], known: Sequence[str]) -> bool:
    """Whether one side has only pandas' default names (0, 1, 2, ...) and the other side has none of them."""
    numbered = any(list(side) == list(map(str, range(len(side)))) for side in (names, known) if side)
    return numbered and set(names).isdisjoint(known)
