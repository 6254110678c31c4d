"""Runs the CDM paper's experiments on a labelled file with a concept column, and on two Gaussians."""

import argparse
import math
import multiprocessing
import os
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from benchmarks.paper.concepts import read_concepts
from benchmarks.paper.experiment import run_experiment
from benchmarks.paper.gaussians import Gaussians
from benchmarks.paper.methods import GAUSSIAN_METHODS, METHODS
from benchmarks.paper.protocol import Plan
from benchmarks.paper.report import write_report
from worker.errors import UserError
from worker.terminal import printable


def parse() -> argparse.Namespace:
    aedes = Path(os.environ.get("CDM_DATA_DIR", "../shared/data")) / "aedes_3class_temperature.csv.gz"
    parser = argparse.ArgumentParser(prog="python -m benchmarks.paper", description=__doc__)
    parser.add_argument("file", nargs="?", type=Path, default=aedes, help="default: Aedes, in CDM_DATA_DIR")
    parser.add_argument("--label", default="label", metavar="COLUMN")
    parser.add_argument("--concept", default="concept", metavar="COLUMN")
    parser.add_argument("--ignore", action="append", default=[], metavar="COLUMN")
    parser.add_argument("--classes", nargs="+", default=[], metavar="LABEL", help="use only these classes")
    parser.add_argument("--scale", type=float, default=1.0, help="multiplies the number of streams")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--jobs", type=int, default=os.cpu_count() or 1, help="number of processes")
    parser.add_argument("--out", type=Path, default=Path("build/paper"), metavar="FOLDER")
    options = parser.parse_args()
    if not 0 < options.scale < math.inf or options.jobs < 1 or options.seed < 0:
        parser.error("--scale and --jobs must be above 0, and --seed 0 or more")
    return options


def run(options: argparse.Namespace) -> None:
    started = time.monotonic()

    def say(text: str) -> None:
        print(f"{time.monotonic() - started:5.0f} s  {printable(text)}", file=sys.stderr)

    source, notices = read_concepts(
        options.file, options.label, options.concept, options.ignore, options.classes
    )
    for notice in notices:
        say(notice)
    options.out.mkdir(parents=True, exist_ok=True)
    # The Gaussians get twice as many streams: those are cheap, and the differences to measure are small.
    plan, doubled = Plan(options.seed, options.scale), Plan(options.seed, 2 * options.scale)
    # One thread for each process. The processes are spawned, so that NumPy reads these variables on import.
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")
    with ProcessPoolExecutor(options.jobs, multiprocessing.get_context("spawn")) as pool:
        real = run_experiment(source, METHODS, plan, pool, lambda stage: say(f"{options.file.name}: {stage}"))
        gaussian = run_experiment(
            Gaussians(), GAUSSIAN_METHODS, doubled, pool, lambda s: say(f"Gaussians: {s}")
        )
    print(write_report(real, gaussian, options.out))
    say(f"wrote {options.out / 'results.md'} and its figures")


if __name__ == "__main__":
    try:
        run(parse())
    except (UserError, OSError) as error:
        sys.exit(f"error: {printable(str(error))}")
