"""Plays each retraining trigger on each time-ordered data set, and prints the results as Markdown."""

import argparse
import functools
import os
import time
from pathlib import Path

import numpy as np

from benchmarks.retraining.streams import RECIPES, Recipe, load
from benchmarks.retraining.triggers import Adwin, DriftAlertsFromOnset, best_errors
from cdm.method import Method
from worker.simulate.loop import PolicyScore, Simulation
from worker.simulate.policies import BudgetAlerts, DriftAlerts, Schedule, choose_target, play_timer

FEWEST_RETRAINS, MOST_RETRAINS = 2, 50
ARL0, MIN_SHIFT = 100_000, 0.3
BUDGETS = np.geomspace(2, 50_000, 30)


def measure(simulation: Simulation, recipe: Recipe, seed: int) -> dict[str, tuple[float, float | None]]:
    """For each row of the table, its figure and, for a single run, the number of retrains."""
    timeline, best = simulation.timeline, best_errors(simulation, MOST_RETRAINS)
    timer = functools.cache(lambda retrains: play_timer(simulation, retrains).error)

    def gain(score: PolicyScore) -> float:
        return 100 * (timer(len(score.retrained_at)) - score.error)

    target = choose_target(simulation)
    budgeted = [simulation.play(BudgetAlerts(timeline, target, budget)) for budget in BUDGETS]
    budgeted = [score for score in budgeted if FEWEST_RETRAINS <= len(score.retrained_at) <= MOST_RETRAINS]
    gains = list(map(gain, budgeted))
    hindsight = [100 * (timer(count) - best[count]) for count in (len(one.retrained_at) for one in budgeted)]
    method = Method(detector="ranks", window=recipe.window, min_shift=MIN_SHIFT, seed=seed)
    singles = {
        "drift alerts": simulation.play(DriftAlerts(simulation, method, ARL0)),
        "drift alerts, from the onset": simulation.play(DriftAlertsFromOnset(simulation, method, ARL0)),
        "ADWIN": simulation.play(Adwin(timeline)),
    }
    return {
        "budget alerts": (float(np.mean(gains)), None),
        **{name: (gain(score), len(score.retrained_at)) for name, score in singles.items()},
        "best schedule in hindsight": (float(np.mean(hindsight)), None),
        "% wrong if never retrained": (100 * simulation.play(Schedule(timeline, ())).error, None),
    }


def cell(runs: list[tuple[float, float | None]]) -> str:
    figure, retrains = zip(*runs, strict=True)
    return f"{np.mean(figure):.1f}" + ("" if retrains[0] is None else f" ({np.mean(retrains):.0f})")


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.retraining", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="DATA", help=f"default: {', '.join(RECIPES)}")
    parser.add_argument("--runs", type=int, default=3, help="seeds of the forest and the monitor")
    options = parser.parse_args()
    folder = Path(os.environ.get("CDM_DATA_DIR", "../shared/data"))
    names = options.names or list(RECIPES)
    if unknown := set(names) - set(RECIPES):
        parser.error(f"no data set {min(unknown)!r}: choose from {', '.join(RECIPES)}")
    if options.runs < 1:
        parser.error("--runs must be 1 or more")
    if absent := [name for name in names if not (folder / f"{RECIPES[name].file}.csv.gz").exists()]:
        parser.error(f"set CDM_DATA_DIR to the folder of the public data sets, for: {', '.join(absent)}")

    print("Points of error saved against a timer that retrains as often, with the retrains in brackets.\n")
    results = []
    for name in names:
        recipe = RECIPES[name]
        results.append([measure(load(folder, recipe, seed), recipe, seed) for seed in range(options.runs)])
        triggers = list(results[0][0])
        if len(results) == 1:
            print("| Data |", " | ".join(triggers), "|\n|---|" + "--:|" * len(triggers))
        print(
            f"| {name} |",
            " | ".join(cell([run[t] for run in results[-1]]) for t in triggers),
            "|",
            flush=True,
        )
    means = (np.mean([run[trigger][0] for runs in results for run in runs]) for trigger in triggers)
    print("| mean |", " | ".join(f"{mean:.1f}" for mean in means), "|")
    print(f"\n{time.process_time():.0f} s of CPU.")


if __name__ == "__main__":
    main()
