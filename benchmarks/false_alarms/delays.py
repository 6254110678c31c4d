"""Sections that measure how soon `cdm.CDM` finds a change."""

import functools
from itertools import permutations

import numpy as np

from benchmarks.false_alarms.monitoring import REFERENCE_SIZE, Delays, fitted_runs
from benchmarks.false_alarms.report import Report, count, seed_of
from benchmarks.false_alarms.run_lengths import RunLengths
from benchmarks.false_alarms.streams import (
    LAWS,
    Array,
    Law,
    Source,
    aedes,
    changing,
    correlated,
    independent,
    without_replacement,
)

CHANGE = 50  # monitored samples before it
WAIT = 2_000  # samples after it: all that a class of an Aedes concept has
DETECTORS = "qt-ewma", "combined", "ranks"


def aedes_delays(concepts: Array, runs: int, arl0: float, detector: str) -> Delays:
    """The delays on Aedes, with `runs` runs of every class and every ordered pair of concepts."""
    found = []
    for label in range(concepts.shape[1]):
        sources = [without_replacement(by_class[label : label + 1]) for by_class in concepts]
        for pair, (before, after) in enumerate(permutations(sources, 2)):
            found.append(_changed_runs(before, after, runs, seed_of(label, pair), arl0, detector))
    return Delays.of(found, CHANGE)


def gaussian_delays(after: Law, width: int, runs: int, detector: str) -> Delays:
    """The delays of a change from independent standard normal features to `after`, at the default ARL0."""
    sources = independent(LAWS["Gaussian"], width), independent(after, width)
    return Delays.of([_changed_runs(*sources, runs, seed_of(width, detector), 1e5, detector)], CHANGE)


def one_feature_shifted(rng: np.random.Generator, shape: tuple[int, ...]) -> Array:
    """The first feature is up by 2σ."""
    rows = rng.normal(size=shape)
    rows[..., 0] += 2
    return rows


def _changed_runs(
    before: Source, after: Source, runs: int, seed: int, arl0: float, detector: str
) -> RunLengths:
    source = changing(before, after, REFERENCE_SIZE + CHANGE)
    return fitted_runs(source, runs, CHANGE + WAIT, seed, arl0=arl0, detector=detector)


def delays(report: Report) -> None:
    """Mean samples of the class from a change to its alert."""
    report.table("Delays", "Change", "ARL0", *(f"`{name}`" for name in DETECTORS))

    def row(change: str, arl0: float, found: list[Delays]) -> list[Delays]:
        report.row(change, count(arl0), *map(str, found))
        return found

    concepts, runs = aedes(report.data), report.runs(50)
    tree, *_ = row("Aedes", 375, [aedes_delays(concepts, runs, 375, name) for name in DETECTORS])
    report.check(tree.mean < 50, "a delay under 50 on Aedes")
    tree, both, ranks = row("Aedes", 1e5, [aedes_delays(concepts, runs, 1e5, name) for name in DETECTORS])
    report.check(both.mean <= tree.mean / 2, "combined halves the delay on Aedes")
    report.check(ranks.mean <= both.mean, "ranks is no slower than combined on Aedes")
    runs = report.runs(300)
    for width in (8, 128):
        found = [gaussian_delays(one_feature_shifted, width, runs, name) for name in DETECTORS]
        row(f"2σ in one feature of {width}", 1e5, found)
        report.check(found[1].mean < 30, f"combined finds one feature of {width} within 30 samples")
    runs = report.runs(2_000)  # these delays have long tails
    for width, rho in ((2, 0.9), (8, 0.9), (8, 0.5)):
        found = [
            gaussian_delays(functools.partial(correlated, rho=rho), width, runs, name) for name in DETECTORS
        ]
        row(f"Correlation of {width} features, 0 to {rho}", 1e5, found)
        report.check(
            found[2].mean <= 1.5 * found[0].mean, "ranks takes at most half as long again as the tree"
        )
        if (width, rho) == (8, 0.9):  # the other two are hard for the tree alone as well
            report.check(found[1].missed < 0.1, "combined finds a change of correlation")
