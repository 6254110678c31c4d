"""Converts one column of any data frame library to a NumPy array."""

from typing import Any

import numpy as np
from numpy.typing import NDArray


def as_column(values: Any) -> NDArray[Any]:
    """The values as an array, which has no dimension for a single value.

    Numbers and times keep their dtype, and anything else becomes Python objects.
    """
    if type(values) is np.ndarray:
        return values
    if isinstance(values, np.ma.MaskedArray):
        return np.array(values.tolist(), object)
    if isinstance(values, np.ndarray | np.generic):
        return np.asarray(values)
    if not hasattr(values, "__array__"):
        return np.asarray(values, dtype=object)
    import narwhals.stable.v2 as nw  # slow to import, and callers who pass arrays do not need it

    series = nw.from_native(values, series_only=True, pass_through=True)
    if isinstance(series, nw.Series):
        return series_values(series)
    return np.asarray(values)


def series_values(series: Any) -> NDArray[Any]:
    """A narwhals series as an array. Times with a zone are converted to UTC."""
    dtype = series.dtype
    if dtype.is_numeric() or dtype.is_temporal():
        return np.asarray(series.to_numpy())
    return objects(series.to_list())


def objects(cells: Any) -> NDArray[Any]:
    """A one-dimensional array of the cells. Unlike `np.array`, it does not unpack cells that are lists."""
    return np.fromiter(cells, object, len(cells))


def one_for_each_row(values: Any, rows: int, demand: str) -> NDArray[Any]:
    """The values as an array of length `rows`, or a ValueError whose message starts with `demand`."""
    column = as_column(values)
    if column.shape not in ((rows,), (rows, 1)) and (column.ndim or rows != 1):
        given = f"shape {column.shape}" if column.ndim else f"one {type(column.item()).__name__}"
        raise ValueError(f"{demand} for each of the {rows} rows of X, not {given}")
    return column.ravel()
