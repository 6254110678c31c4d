"""Decides which of a history's columns stay features."""

from dataclasses import dataclass

from worker.errors import UserError
from worker.reading.shape import Shape
from worker.tune import patterns
from worker.tune.allowance import Allowance
from worker.tune.clocks import clocks_and_ids
from worker.tune.loading import LoadedHistory
from worker.tune.model_columns import ModelColumn, model_columns


@dataclass(frozen=True)
class LeftOut:
    reasons: dict[str, str]
    """What each feature that is left out seems to be, by its name."""
    model_columns: dict[str, ModelColumn]
    kept: list[str]
    """Features that should be left out and stay, because their pattern would match other features too."""


def choose_features(
    history: LoadedHistory, allowance: Allowance, names: tuple[str, ...]
) -> tuple[LoadedHistory, LeftOut]:
    """Returns the history without its clocks, ids and the model's own columns. `names` are its features'."""
    columns = model_columns(history.samples, names)
    found = clocks_and_ids(history.samples, allowance, names)
    found |= {name: f"it looks like the model's {column.role}" for name, column in columns.items()}
    others = [name for name in names if name not in found]
    if not others:
        raise UserError(
            "nothing is left to monitor: every feature is a clock or an id, or comes from the model, "
            f"such as {names[0]!r}"
        )
    reasons = {name: reason for name, reason in found.items() if patterns.is_exact(name, others)}
    features = tuple(name for name in names if name not in reasons)
    left_out = LeftOut(reasons, columns, [name for name in found if name not in reasons])
    return history.in_shape(names, Shape(len(features), features)), left_out
