"""Simulates calibration, stationary streams and drifted streams. Each call is a job for one process."""

import copy
from collections.abc import Sequence

import numpy as np

from benchmarks.paper.methods import Method
from benchmarks.paper.protocol import ARL0, DRIFTED_LENGTH, STATIONARY_LENGTH, TAU, Plan, Stage
from benchmarks.paper.scan_b_formula import asymptotic_threshold
from benchmarks.paper.streams import Run, Source, watch

# For a stream that alarmed before τ the first three fields stay zero, so it adds nothing to a mean delay.
OUTCOME = np.dtype([("watched", "i4"), ("alarmed", "?"), ("named_right", "?"), ("error_change", "f4")])

# The level at which each baseline's search starts, and roughly how fast log ARL0 rises with it.
_START = {"ECDD": 1.0, "Scan-B": asymptotic_threshold(ARL0)}
_SLOPE = {"ECDD": 5.0, "Scan-B": 0.9}
_FIRST_STEP = 30  # damps the first steps, so that one long run cannot derail the search


def calibrate(source: Source, plan: Plan, concept: int, name: str) -> Method:
    """Finds the level at which a baseline's measured ARL0 meets the target, by a Robbins-Monro search."""
    level = _START[name]
    for run in range(plan.runs(Stage.CALIBRATION)):
        rng = plan.rng(Stage.CALIBRATION, concept, run)
        draw = source.draw(concept, rng)
        detector = Method(name, level).fitted(source, draw, rng)
        watched, drift = watch(detector, draw.stationary, 0, STATIONARY_LENGTH)
        level += ((drift is not None) - watched / ARL0) / (_SLOPE[name] * (_FIRST_STEP + run))
    return Method(name, level)


def stationary_runs(
    source: Source, plan: Plan, stage: Stage, concept: int, methods: Sequence[Method], runs: range
) -> np.ndarray:
    """Outcomes by run and method."""
    outcomes = np.zeros((len(runs), len(methods)), OUTCOME)
    for row, run in zip(outcomes, runs, strict=True):
        rng = plan.rng(stage, concept, run)
        draw = source.draw(concept, rng)
        for place, method in enumerate(methods):
            result = watch(method.fitted(source, draw, rng), draw.stationary, 0, STATIONARY_LENGTH)
            row[place] = _outcome(result, ())
    return outcomes


def drifted_runs(
    source: Source, plan: Plan, stage: Stage, concept: int, methods: Sequence[Method], runs: range
) -> np.ndarray:
    """Outcomes by run, method and change. All changes of a run continue from the same state at τ."""
    outcomes = np.zeros((len(runs), len(methods), len(source.drifted_classes)), OUTCOME)
    for row, run in zip(outcomes, runs, strict=True):
        rng = plan.rng(stage, concept, run)
        draw = source.draw(concept, rng)
        detectors = enumerate(method.fitted(source, draw, rng) for method in methods)
        quiet = [pair for pair in detectors if watch(pair[1], draw.stationary, 0, TAU).drift is None]
        for change, classes in enumerate(source.drifted_classes):
            stream = draw.drifted(change)
            for place, detector in quiet:
                row[place, change] = _outcome(
                    watch(copy.deepcopy(detector), stream, TAU, DRIFTED_LENGTH), classes
                )
        row["error_change"] = draw.error_changes()
    return outcomes


def _outcome(run: Run, drifted: tuple[int, ...]) -> tuple[int, bool, bool, float]:
    if run.drift is None:
        return run.watched, False, False, 0
    return run.watched, True, run.drift.label in map(str, drifted), 0
