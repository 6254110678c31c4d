"""Checks that every batch has the same features as the first one."""

from typing import Any

from cdm.arrays import Floats
from cdm.inputs import Names, as_rows, in_known_order


class Columns:
    def __init__(self) -> None:
        self._width = 0
        self._names: Names | None = None

    def read(self, X: Any) -> Floats:
        """`X` as a float matrix, with its columns in the order of the first rows that were read."""
        rows, names = as_rows(X)
        if not len(rows):
            return rows
        if not self._width:
            self._width, self._names = rows.shape[1], names
        return in_known_order(rows, names, self._width, self._names)
