"""Helpers for a column of cells, which is an Arrow array."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import DTypeLike, NDArray

from worker.tables.grid import CellError
from worker.tables.header import tidy

# In a text column only these exact spellings are missing: "none" or "-" may well be a category.
MISSING_TEXT = frozenset(
    {"", "NA", "N/A", "n/a", "#N/A", "<NA>", "NaN", "nan", "NULL", "null", "None", "?", "\\N"}
)
_MISSING_FOLDED = frozenset(
    {
        *map(str.casefold, MISSING_TEXT),
        "n.a.",
        "#na",
        "-nan",
        "nat",
        "nil",
        "(null)",
        "missing",
        ".",
        "-",
        "--",
        "–",
        "—",
    }
)


def is_missing(text: str) -> bool:
    """Whether a cell among numbers or times is one of the usual ways to write "no value"."""
    return text.casefold() in _MISSING_FOLDED


def is_numeric(cells: pa.Array) -> bool:
    kind = cells.type
    return bool(pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_boolean(kind))


def is_time(cells: pa.Array) -> bool:
    return bool(pa.types.is_timestamp(cells.type) or pa.types.is_date(cells.type))


def as_text(cells: pa.Array) -> pa.Array:
    try:
        return cells.cast(pa.string())
    except pa.ArrowException:
        raise CellError(
            0, f"cells of type {cells.type} cannot be read: leave the column out with --ignore"
        ) from None


def texts(cells: pa.Array) -> list[str]:
    return [tidy(text or "") for text in as_text(cells).to_pylist()]


def each_distinct(cells: pa.Array, read: Callable[[str], object], dtype: DTypeLike) -> NDArray[Any]:
    """Applies `read` to each cell's tidied text, with one call for each distinct text.

    A ValueError from `read` becomes a CellError at the first cell with that text.
    """
    encoded = pc.fill_null(as_text(cells), "").dictionary_encode()
    codes = encoded.indices.to_numpy()
    values = np.empty(len(encoded.dictionary), dtype)
    for code, text in enumerate(encoded.dictionary.to_pylist()):
        try:
            values[code] = read(tidy(text))
        except ValueError as error:
            raise CellError(int(np.argmax(codes == code)), str(error)) from None
    return np.take(values, np.asarray(codes, np.intp))


def quoted(text: str) -> str:
    return repr(text if len(text) <= 60 else text[:59] + "…")
