"""The public data sets that are in time order."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from cdm.arrays import Floats, Ints


@dataclass(frozen=True)
class Recipe:
    file: str
    training: int
    """The rows that the first model is fitted on, and the most that a later one is."""
    step: int
    """The rows between the moments at which a job may start."""
    window: int | str


RECIPES = {
    "flights": Recipe("flights", 6300, 1800, "7d"),
    "elec2": Recipe("elec2", 1344, 48, 672),
    "noaa": Recipe("noaa", 730, 30, 256),
    "spam": Recipe("spam", 600, 25, 256),
    "insects": Recipe("insects_gradual_balanced", 1800, 50, 256),
    "wbf": Recipe("wbf_insects", 2000, 200, 256),
}


@dataclass(frozen=True)
class Stream:
    recipe: Recipe
    rows: Floats
    labels: Ints
    times: NDArray[Any] | None


def load(folder: Path, recipe: Recipe) -> Stream:
    frame = pd.read_csv(folder / f"{recipe.file}.csv.gz")
    times = pd.to_datetime(frame.pop("timestamp")).to_numpy() if "timestamp" in frame else None
    features = frame.iloc[:, : list(frame).index("label")]
    # A forest needs numbers, and the monitor is given what the model is.
    columns = [
        column if pd.api.types.is_numeric_dtype(column) else pd.factorize(column, sort=True)[0]
        for _, column in features.items()
    ]
    return Stream(recipe, np.column_stack(columns).astype(float), pd.factorize(frame["label"])[0], times)
