"""The inputs behind `schemas/golden`. Those files are never rewritten: a new format version adds its own."""

from pathlib import Path

import numpy as np

from cdm.samples import LabelColumn, Outcomes
from tests.worker.streams import NAMES, control, lists, maps, numbered
from worker.settings import Settings
from worker.wire.outcomes import OUTCOMES_KEY, encode_outcomes
from worker.wire.samples import encode_sample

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


LATER_OPTIONS = {"arl0": 1e9, "detector": "ranks", "window": "5m", "min_shift": 0.3}
LATER_SETTINGS = Settings(**LATER_OPTIONS, prediction_field="prediction", time_field="time")


def later_stream():
    """Labels, features, times and predictions, for version 2. Class `b` changes at row 1,300."""
    numbers, X = np.arange(2400), rows(2400).astype(object)
    labels = np.where(numbers % 2, "b", "a")
    X[:, 2] = np.array(["red", "green", "blue"])[np.nan_to_num(rows(2400)[:, 2]).astype(int) % 3]
    X[(labels == "b") & (numbers >= 1300), 2] = "orange"
    predictions = np.where(np.nan_to_num(rows(2400, start=2400)[:, 0]) < 5, "c", labels)
    return labels, X, np.datetime64("2026-01-01", "ms") + 500 * numbers, predictions


def later_records():
    return numbered(
        encode_sample(
            str(label), x.tolist(), others={"time": int(time.astype(int)), "prediction": str(guess)}
        )
        for label, x, time, guess in zip(*later_stream(), strict=True)
    )


V3_SETTINGS = Settings(
    **LATER_OPTIONS,
    breaks=True,
    error_target=0.15,
    error_budget=40,
    share_change=2,
    prediction_field="prediction",
    time_field="time",
    version_field="version",
)
BROKEN_FROM = 1500


def v3_records():
    """One class, with outcomes. From BROKEN_FROM, feature `a` is blank, and version v2 is often wrong."""
    numbers, X, items = np.arange(2400), rows(2400), []
    is_late, times = numbers >= BROKEN_FROM, 1_767_225_600_000 + 500 * numbers
    X[is_late, 0] = np.nan
    is_wrong = np.nan_to_num(rows(2400, start=2400)[:, 0]) < np.where(is_late, 13, 5)
    guesses, versions = np.where(is_wrong, "y", "x").tolist(), np.where(is_late, "v2", "v1").tolist()
    for n in numbers.tolist():
        others = {"time": int(times[n]), "prediction": guesses[n], "version": versions[n]}
        items.append(encode_sample("x", dict(zip(NAMES, X[n].tolist(), strict=True)), others=others))
        if n % 100 == 99:
            last = slice(n - 99, n + 1)
            outcomes = Outcomes(
                labels=LabelColumn.of(["x"] * 100),
                predictions=LabelColumn.of(guesses[last]),
                versions=LabelColumn.of(versions[last]),
                times=times[last],
                positions=numbers[last],
            )
            items += [control(value) | {"key": OUTCOMES_KEY} for value in encode_outcomes(outcomes)]
    return numbered(items)
