"""Event times, as milliseconds since 1970. Without a zone they are UTC."""

from datetime import UTC, date, datetime, timedelta
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cdm.arrays import Ints
from cdm.inputs.columns import as_column, one_for_each_row
from cdm.times import NO_TIME
from cdm.values import is_null

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_MILLISECOND = timedelta(milliseconds=1)
_NOT_A_TIME = np.iinfo(np.int64).min  # how NumPy stores NaT


def as_times(times: Any, rows: int) -> Ints:
    """A time for each row, or NO_TIME. A lone time is that of all the rows."""
    if times is None:
        return np.full(rows, NO_TIME)
    column = as_column(times)
    if not column.ndim:
        return np.repeat(_milliseconds(column.ravel()), rows)
    return _milliseconds(one_for_each_row(column, rows, "times must have a time"))


def _milliseconds(column: NDArray[Any]) -> Ints:
    if column.dtype.kind == "M":
        counts = column.astype("datetime64[ms]").view(np.int64)
    else:
        counts = np.fromiter(map(_count, column), np.int64, len(column))
    # The last millisecond of 1969 is spelled as NO_TIME is.
    return np.where(counts == _NOT_A_TIME, NO_TIME, counts + (counts == NO_TIME))


def _count(time: object) -> int:
    if is_null(time) or time != time or (isinstance(time, str) and not time.strip()):
        return _NOT_A_TIME
    if isinstance(time, np.datetime64):
        return int(time.astype("datetime64[ms]").astype(np.int64))
    if isinstance(time, str):
        try:
            time = datetime.fromisoformat(time.strip())
        except ValueError:
            raise ValueError(f"times: {str(time)[:60]!r} is not a time like 2026-01-31T14:30:00Z") from None
    if not isinstance(time, date):
        raise ValueError(
            f"times must be datetime64 values or datetimes, not {type(time).__name__}. A number has no unit: "
            "for seconds since 1970, pass np.array(times, 'datetime64[s]')"
        )
    if not isinstance(time, datetime):
        time = datetime(time.year, time.month, time.day)
    return ((time if time.tzinfo else time.replace(tzinfo=UTC)) - _EPOCH) // _MILLISECOND
