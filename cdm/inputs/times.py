"""Reads the `times` argument of the library's calls."""

from datetime import date
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cdm.arrays import Ints
from cdm.inputs.columns import as_column, one_for_each_row
from cdm.times import NO_TIME, event_time
from cdm.values import is_null


def as_times(times: Any, rows: int) -> Ints:
    """An event time or NO_TIME for each row. A single time applies to all the rows."""
    if times is None:
        return np.full(rows, NO_TIME)
    column = as_column(times)
    if not column.ndim:
        return np.repeat(_event_times(column.ravel()), rows)
    return _event_times(one_for_each_row(column, rows, "times must have a time"))


def _event_times(column: NDArray[Any]) -> Ints:
    if column.dtype.kind != "M":
        return np.fromiter(map(_event_time, column), np.int64, len(column))
    counts = column.astype("datetime64[ms]").view(np.int64)
    # As in `event_time`, the last millisecond of 1969 must not be mistaken for NO_TIME.
    return np.where(np.isnat(column), NO_TIME, counts + (counts == NO_TIME))


def _event_time(time: object) -> int:
    if is_null(time) or time != time:
        return NO_TIME
    if isinstance(time, np.datetime64):
        return int(_event_times(np.array([time]))[0])
    # A caller's numbers are often row numbers or hours, so their unit is not guessed as it is in records.
    if not isinstance(time, str | date):
        raise ValueError(
            f"times must be datetime64 values or datetimes, not {type(time).__name__}. A number has no unit: "
            "for seconds since 1970, pass np.array(times, 'datetime64[s]')"
        )
    try:
        return event_time(time)
    except ValueError:
        raise ValueError(f"times: {str(time)[:60]!r} is not a time like 2026-01-31T14:30:00Z") from None
