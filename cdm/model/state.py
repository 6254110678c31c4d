"""The model monitor's state as bytes: a line of JSON, followed by the arrays of the class shares."""

import dataclasses
import json
from dataclasses import dataclass, field
from typing import Any

from cdm.method import Window
from cdm.model.class_shares import SharesState
from cdm.model.error_budget import BudgetState, ErrorCount, Period, VersionSum
from cdm.times import NO_TIME

VERSION = 1
_COLUMNS = ("labels", "predictions")
_ARRAYS = ("classes", "totals", "clock")


@dataclass(slots=True)
class ModelState:
    budget: BudgetState = field(default_factory=BudgetState)
    labels: SharesState = field(default_factory=SharesState)
    predictions: SharesState = field(default_factory=SharesState)
    window: Window = None
    share_change: float | None = None
    """The two settings under which the shares were counted."""
    samples: int = 0
    unlabelled: int = 0
    without_labels: int = 0
    without_predictions: int = 0
    last_time: int = NO_TIME


def encode_state(state: ModelState) -> bytes:
    fields, arrays = {"version": VERSION} | _plain(state), []
    for column in _COLUMNS:
        for name in _ARRAYS:
            arrays.append(fields[column][name])
            fields[column][name] = len(arrays[-1])
    return b"".join([json.dumps(fields, separators=(",", ":")).encode(), b"\n", *arrays])


def decode_state(data: bytes) -> ModelState:
    """Raises ValueError unless `encode_state` of this release or an earlier one wrote the bytes."""
    line, _, rest = data.partition(b"\n")
    try:
        fields = json.loads(line)
        if (version := fields.pop("version")) != VERSION:
            raise ValueError(
                f"it has version {version!r}, and this release reads {VERSION}: upgrade cdm-worker"
            )
        for column in _COLUMNS:
            for name in _ARRAYS:
                size = fields[column][name]
                fields[column][name], rest = rest[:size], rest[size:]
            fields[column] = SharesState(**fields[column])
        return ModelState(**fields | {"budget": _budget(fields["budget"])})
    except (AttributeError, KeyError, TypeError, ValueError) as error:
        raise ValueError(f"the model monitor's state cannot be read: {error}") from None


def _plain(value: Any) -> Any:
    """Like `dataclasses.asdict`, without its slow copy of every label."""
    if dataclasses.is_dataclass(value):
        return {one.name: _plain(getattr(value, one.name)) for one in dataclasses.fields(value)}
    is_nested = isinstance(value, list) and any(map(dataclasses.is_dataclass, value[:1]))
    return list(map(_plain, value)) if is_nested else value


def _budget(fields: dict[str, Any]) -> BudgetState:
    sums = [
        VersionSum(**one | {"spending": Period(**one["spending"]), "count": _count(one["count"])})
        for one in fields["sums"]
    ]
    return BudgetState(sums, _count(fields["count"]), fields["alerts"], fields["last_untracked"])


def _count(fields: dict[str, Any]) -> ErrorCount:
    return ErrorCount(**{name: Period(**period) for name, period in fields.items()})
