"""Runs the trials of one source over a pool of processes."""

from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial

import numpy as np

from benchmarks.paper.estimates import RunResults
from benchmarks.paper.methods import CALIBRATED, Method
from benchmarks.paper.protocol import Plan, Stage
from benchmarks.paper.streams import Source
from benchmarks.paper.trials import calibrate, drifted_runs, stationary_runs


@dataclass(frozen=True)
class Results:
    concepts: Sequence[str]
    classes: Sequence[str]
    drifted_classes: Sequence[tuple[int, ...]]
    stationary: RunResults
    formulas: RunResults
    """The baselines with their published thresholds."""
    defaults: RunResults
    """The baselines with the thresholds that the library finds from a training set alone."""
    drifted: RunResults


def run_experiment(
    source: Source, names: Sequence[str], plan: Plan, pool: Executor, announce: Callable[[str], None]
) -> Results:
    concepts = range(len(source.concepts))
    baselines = [name for name in names if name in CALIBRATED]

    def measure(stage: Stage, methods: Sequence[Sequence[Method]]) -> RunResults:
        announce(stage.name.lower())
        trial = drifted_runs if stage is Stage.DELAYS else stationary_runs
        runs = range(plan.runs(stage))
        # Split the runs in two, so that even a single concept uses two processes.
        halves = (runs[: len(runs) // 2], runs[len(runs) // 2 :])
        jobs = [pool.map(partial(trial, source, plan, stage, c, methods[c]), halves) for c in concepts]
        records = np.stack([np.concatenate(list(parts)) for parts in jobs])
        return RunResults([method.name for method in methods[0]], records)

    announce("calibration")
    searches = {
        (c, name): pool.submit(calibrate, source, plan, c, name) for c in concepts for name in baselines
    }
    tuned = [
        [searches[c, name].result() if name in baselines else Method(name) for name in names]
        for c in concepts
    ]
    return Results(
        source.concepts,
        source.classes,
        source.drifted_classes,
        stationary=measure(Stage.ARL0, tuned),
        formulas=measure(
            Stage.FORMULAS, [[Method(name, by_formula=True) for name in baselines]] * len(concepts)
        ),
        defaults=measure(Stage.DEFAULTS, [[Method(name) for name in baselines]] * len(concepts)),
        drifted=measure(Stage.DELAYS, tuned),
    )
