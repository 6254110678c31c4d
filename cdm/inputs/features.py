"""Converts a column's cells to features. Nested values are named as in records: `geo.lat`, `vec[0]`."""

import datetime
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cdm.arrays import Floats
from cdm.inputs.columns import objects
from cdm.method import MAX_FEATURES
from cdm.values import feature_value

Texts = dict[float, str]

TIMES_ARE_NO_FEATURES = (
    "holds times, which are no features: they always drift. "
    "Leave them out or pass them as times=, and give a duration as a number"
)
_TIMES = (datetime.date, datetime.time, datetime.timedelta, np.datetime64, np.timedelta64)
_LISTS = (list, tuple, np.ndarray)
_NESTED = (*_LISTS, Mapping)
_MAX_DEPTH = 32


def flat_feature(title: str | int, cells: NDArray[Any], texts: Texts) -> Floats:
    """Converts a column whose cells are single values. `title` names it in error messages."""
    if cells.dtype.kind in "biuf":
        return cells.astype(np.float64, copy=False)
    kinds = set(map(type, cells))
    # pandas' NaT is a subclass of datetime, but in a column of other values it only means a blank.
    if cells.dtype.kind in "mM" or any(issubclass(k, _TIMES) and k.__name__ != "NaTType" for k in kinds):
        raise ValueError(f"column {title!r} of X {TIMES_ARE_NO_FEATURES}")
    if kinds <= {float, bool, type(None)}:
        return cells.astype(np.float64)
    try:
        # Each text is hashed once, however often it comes.
        coded = {text: feature_value(text, texts) for text in {c for c in cells if isinstance(c, str)}}
        return np.array([coded[c] if isinstance(c, str) else feature_value(c) for c in cells], np.float64)
    except ValueError as error:
        raise ValueError(f"column {title!r} of X: {error}") from None


def features(name: str, cells: NDArray[Any], texts: Texts, depth: int = 0) -> Iterator[tuple[str, Floats]]:
    """Each feature in a column, with its name. A key or a list item that a cell lacks is a blank."""
    if depth > _MAX_DEPTH:
        raise ValueError(f"X is nested more than {_MAX_DEPTH} deep, at {name[:60]!r}")
    if cells.ndim > 1:
        for place in range(cells.shape[1]):
            yield from features(f"{name}[{place}]", cells[:, place], texts, depth + 1)
        return
    kinds = set(map(type, cells)) if cells.dtype == object else set()
    if not any(issubclass(kind, _NESTED) for kind in kinds):
        yield name, flat_feature(name, cells, texts)
        return
    plain = flat_feature(
        name, objects([None if isinstance(cell, _NESTED) else cell for cell in cells]), texts
    )
    if not np.isnan(plain).all():
        yield name, plain
    for key, inner in by_key([cell if isinstance(cell, Mapping) else {} for cell in cells]):
        yield from features(f"{name}.{key}", inner, texts, depth + 1)
    lists = [cell if isinstance(cell, _LISTS) else () for cell in cells]
    yield from features(name, _side_by_side(name, lists), texts, depth)


def by_key(rows: list[Any]) -> Iterator[tuple[Any, NDArray[Any]]]:
    """Turns a list of mappings into a column for each key, in the order in which the keys first appear."""
    for key in dict.fromkeys(key for row in rows for key in row):
        yield key, objects([row.get(key) for row in rows])


def _side_by_side(name: str, lists: list[Any]) -> NDArray[Any]:
    """The lists as the rows of a matrix, with blanks after the shorter ones."""
    longest = max(map(len, lists))
    if longest > MAX_FEATURES:
        raise ValueError(f"X must have 1 to {MAX_FEATURES} features, and {name!r} alone has {longest}")
    numeric = all(
        not len(v) or (isinstance(v, np.ndarray) and v.ndim == 1 and v.dtype.kind in "biuf") for v in lists
    )
    matrix = np.full((len(lists), longest), np.nan, np.float64 if numeric else object)
    for row, values in zip(matrix, lists, strict=True):
        row[: len(values)] = values if numeric else objects(values)
    return matrix
