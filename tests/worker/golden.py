"""The inputs behind `schemas/golden`. Those files are never rewritten: a new format version adds its own."""

from pathlib import Path

import numpy as np

from tests.worker.streams import NAMES, lists, maps, numbered
from worker.settings import Settings

SCHEMAS = Path(__file__).parents[2] / "schemas"
GOLDEN = SCHEMAS / "golden"
OPTIONS = {"arl0": 1e9, "after_drift": "hold", "detector": "combined"}
SETTINGS = Settings(**OPTIONS)


def rows(count, start=0):
    """Scrambled whole numbers, with ties and blanks, that no library's random generator has a say in."""
    cells = np.array(
        [pow(n + 2, 65537, 1_000_003) % 50 for n in range(3 * start, 3 * (start + count))], float
    )
    return np.where(cells == 0, np.nan, cells).reshape(count, 3)


def history():
    """Leaves a class in each phase, and one whose shape is open."""
    held = lists(np.vstack([rows(300), rows(100) + 100]), "held")
    return numbered(
        maps(rows(300), "monitoring", NAMES)
        + lists(rows(100), "learning")
        + held
        + lists(rows(3), "voting é")
    )


def sequel():
    more = rows(300, start=300)
    return numbered(
        maps(more, "monitoring") + lists(more, "learning") + lists(more, "held") + lists(more, "voting é")
    )


def summary(statuses):
    return {
        s.label: [s.phase, s.epoch, s.seen, s.samples, s.statistic] for s in statuses if s.phase != "held"
    }
