"""Converts each supported form of `X` to a matrix of floats."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cdm.arrays import Floats
from cdm.inputs.columns import as_column, objects, series_values
from cdm.inputs.features import TIMES_ARE_NO_FEATURES, Texts, by_key, features, flat_feature
from cdm.inputs.names import Names, Rows, check_width
from cdm.values import FIRST_CATEGORY


def as_rows(X: Any) -> tuple[Floats, Names | None]:
    """Many rows as a C-ordered float matrix, and their features' names if they have them."""
    rows = read_rows(X, -1).matched(0, None)
    return rows.values, rows.names


def read_rows(X: Any, labels: int | None) -> Rows:
    """Reads `X`. `labels` is the length of `y`, or None if `y` is a single label and so `X` is one row."""
    if isinstance(X, np.ndarray):
        if type(X) is np.ndarray and X.ndim == 2 and X.dtype.kind == "f":  # the usual case
            check_width(X.shape[1])
            return Rows(np.ascontiguousarray(X, np.float64), None, {})
        if X.dtype.names:
            return _from_columns((name, np.atleast_1d(X[name])) for name in X.dtype.names)
        return _from_array(X, labels)
    if hasattr(X, "toarray"):  # SciPy's sparse types come first, because `dok_array` is also a dict
        check_width(X.shape[-1])
        return _from_array(X.toarray(), labels)
    if isinstance(X, Mapping):
        return _from_mapping(X, labels)
    if isinstance(X, list | tuple):
        return _from_dicts(X) if X and _has_keys(X[0]) else _from_array(X, labels)
    return _from_library(X, labels)


def _from_library(X: Any, labels: int | None) -> Rows:
    import narwhals.stable.v2 as nw  # slow to import, and callers who pass arrays do not need it

    if _is_plain_numbers(X) or _has_repeated_column_numbers(X):
        return _from_array(X, labels, _names(X.columns))
    found = nw.from_native(X, allow_series=True, pass_through=True)
    if isinstance(found, nw.LazyFrame):
        found = found.collect()
    elif found is X and hasattr(X, "__arrow_c_stream__") and hasattr(X, "schema"):
        found = nw.from_arrow(X, backend="pyarrow")
    if isinstance(found, nw.DataFrame):
        return _from_series(list(found.iter_columns()))
    if not isinstance(found, nw.Series):
        return _from_array(X, labels, _names(getattr(X, "columns", ())))
    if labels is None or (labels == 1 and (len(found) > 1 or _has_named_entries(X))):
        return _from_dicts([X]) if _has_keys(X) else _from_array(series_values(found), None)
    return _from_series([found])


def _from_series(columns: Sequence[Any]) -> Rows:
    """Reads narwhals series, and notes which of them declare their numbers to be categories."""
    import narwhals.stable.v2 as nw

    names = ["" if column.name is None else str(column.name) for column in columns]
    rows = _from_columns(zip(names, map(series_values, columns), strict=True))
    declared = {
        name for name, column in zip(names, columns, strict=True) if column.dtype in (nw.Categorical, nw.Enum)
    }
    named = zip(rows.names or (), rows.values.T, strict=False)
    return rows._replace(
        categories=tuple(
            name for name, values in named if name in declared and (values < FIRST_CATEGORY).any()
        )
    )


def _has_keys(row: Any) -> bool:
    """Whether the row is like a dict, as a row of a pandas frame is."""
    return hasattr(row, "keys")


def _has_named_entries(series: Any) -> bool:
    return _has_keys(series) and isinstance(next(iter(series.keys()), None), str)


def _is_plain_numbers(frame: Any) -> bool:
    """Whether this is a pandas frame with only NumPy's numeric dtypes, which converts to an array quickly."""
    return (
        type(frame).__name__ == "DataFrame"
        and hasattr(frame, "dtypes")
        and all(isinstance(dtype, np.dtype) and dtype.kind in "biuf" for dtype in frame.dtypes)
    )


def _has_repeated_column_numbers(frame: Any) -> bool:
    """Whether two columns have the same number as their name, as after `pd.concat` of unnamed frames."""
    return _has_keys(frame) and hasattr(frame, "columns") and _names(frame.columns) is None


def _names(columns: Iterable[Any]) -> Names | None:
    columns = list(columns)
    names = tuple(map(str, columns))
    if len(set(names)) == len(names):
        return names or None
    if any(isinstance(column, str) for column in columns):
        raise ValueError(f"X has two columns named {Counter(names).most_common(1)[0][0]!r}")
    return None


def _from_mapping(X: Mapping[Any, Any], labels: int | None) -> Rows:
    lengths = {len(v) if hasattr(v, "__len__") and not _is_one_cell(v) else None for v in X.values()}
    if labels is None or (labels == 1 and lengths != {1}):
        return _from_dicts([X])
    if None in lengths or len(lengths) != 1:
        raise ValueError(
            "a dict must hold columns of one length, with a label for each row, or one row, with its label"
        )
    return _from_columns(
        (name, objects(cells) if isinstance(cells, list | tuple) else as_column(cells))
        for name, cells in X.items()
    )


def _is_one_cell(value: object) -> bool:
    return isinstance(value, str | bytes | Mapping) or getattr(value, "ndim", None) == 0


def _from_dicts(rows: Sequence[Any]) -> Rows:
    if not all(map(_has_keys, rows)):
        raise ValueError("the rows of X must all be dicts, or all be lists")
    mappings = [row if isinstance(row, dict) else dict(row.items()) for row in rows]
    return _from_columns(by_key(mappings), len(rows))._replace(columns=None)


def _from_columns(columns: Iterable[tuple[Any, NDArray[Any]]], count: int = 0) -> Rows:
    texts: Texts = {}
    column_names: list[str] = []
    found: list[tuple[str, Floats]] = []
    for name, cells in columns:
        column_names.append(str(name))
        count = len(cells)
        found += features(str(name), cells, texts)
        if found:
            check_width(len(found))
    values = np.empty((count, len(found)))
    for place, (_, feature) in enumerate(found):
        values[:, place] = feature
    return Rows(values, _names(name for name, _ in found) or (), texts, tuple(column_names))


def _from_array(X: Any, labels: int | None, names: Names | None = None) -> Rows:
    if isinstance(X, np.ma.MaskedArray):
        X = X.tolist()  # a masked value becomes None
    try:
        table = np.asarray(X)
    except ValueError:
        raise ValueError(
            "every row of X must have the same number of features. Rows that hold lists must be dicts"
        ) from None
    if table.shape == (0,):
        return Rows(np.empty((0, 0)), None, {})
    if table.ndim == 1 and labels is None:
        return _from_array([X], 1)
    if table.ndim == 1 and table.dtype == object and isinstance(table[0], list | np.ndarray | Mapping):
        return read_rows(table.tolist(), labels)
    if table.ndim != 2:
        raise ValueError(
            f"X must have a row for each sample and a column for each feature, not shape {table.shape}. "
            "For one sample, give its label alone as y"
        )
    check_width(table.shape[1])
    if table.dtype.kind in "mM":
        raise ValueError(f"X {TIMES_ARE_NO_FEATURES}")
    texts: Texts = {}
    if table.dtype.kind not in "biuf":
        columns = enumerate(np.asarray(X, dtype=object).T)
        table = np.column_stack([flat_feature(names[j] if names else j, c, texts) for j, c in columns])
    return Rows(np.ascontiguousarray(table, dtype=np.float64), names, texts)
