"""The public data sets that are in time order, as simulations."""

from dataclasses import dataclass
from pathlib import Path

from worker.backtest.history import open_history
from worker.backtest.plan import history_plan
from worker.settings import Settings
from worker.simulate.learners import Trees
from worker.simulate.loop import Simulation
from worker.simulate.timeline import Length, in_time_order, make_timeline


@dataclass(frozen=True)
class Recipe:
    file: str
    training: int
    """The rows that the first model is fitted on, and the most that a later one is."""
    window: int | str
    """The window of the drift alerts."""


RECIPES = {
    "flights": Recipe("flights", 6300, "7d"),
    "elec2": Recipe("elec2", 1344, 672),
    "noaa": Recipe("noaa", 730, 256),
    "spam": Recipe("spam", 600, 256),
    "insects": Recipe("insects_gradual_balanced", 1800, 256),
    "wbf": Recipe("wbf_insects", 2000, 256),
    "bank": Recipe("bank", 2000, 256),
    "hotels": Recipe("hotels", 4000, "14d"),
    "rain": Recipe("rain", 4000, "90d"),
}


def load(folder: Path, recipe: Recipe, seed: int) -> Simulation:
    """The columns that mark known changes are no features, and are left out."""
    plan = history_plan(Settings(ignore="concept,temperature"), [str(folder / f"{recipe.file}.csv.gz")], None)
    history = in_time_order(open_history(plan).batches(lambda share: None), [])
    timeline = make_timeline(history, training=Length("training", None, recipe.training))
    return Simulation(history, timeline, Trees(history, seed))
