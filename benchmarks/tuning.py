"""Measures how steady and how sound the advice of `cdm tune` is, on the real streams in CDM_DATA_DIR.

Steady: the window that it chooses for flights, under ten seeds and with a week more or less of history.
Sound: the alerts in the second half of a stream, under the settings that it chose from the first half.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from collections import Counter
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from cdm.durations import seconds_in
from worker.tables import read_table

# The middle one is the base. The others have a week less, or a week more.
_FLIGHTS_ENDS = ("2013-12-18", "2013-12-25", "2014-01-01")
_SEEDS = 10
_HALVED = ("hotels", "rain", "bank")


def run_cdm(*arguments: object, settings: Mapping[str, str] | None = None) -> list[dict[str, Any]]:
    """The records that a command prints with --json. It runs in an empty folder, so it finds no .env."""
    kept = {
        name: value for name, value in os.environ.items() if name == "CDM_CACHE_DIR" or name[:4] != "CDM_"
    }
    variables = kept | {"PYTHONPATH": str(Path(__file__).resolve().parents[1])} | dict(settings or {})
    if inherited := os.environ.get("PYTHONPATH"):
        variables["PYTHONPATH"] += os.pathsep + inherited
    command = [sys.executable, "-m", "worker", *map(str, arguments), "--json"]
    with tempfile.TemporaryDirectory() as folder:
        result = subprocess.run(
            command, capture_output=True, text=True, cwd=folder, env=variables, check=False
        )
    if result.returncode:
        sys.exit(result.stderr)
    return [json.loads(line) for line in result.stdout.splitlines()]


def steadiness(flights: Path, every: str) -> None:
    print("| Seed | History up to | Window | min_shift |\n|--:|---|---|--:|")
    windows: Counter[str] = Counter()
    for seed in range(_SEEDS):
        end = _FLIGHTS_ENDS[seed % len(_FLIGHTS_ENDS)]
        settings = run_cdm("tune", flights, "--alert-every", every, "--seed", seed, "--to", end)[0][
            "settings"
        ]
        windows[settings["CDM_WINDOW"]] += 1
        print(f"| {seed} | {end} | {settings['CDM_WINDOW']} | {settings['CDM_MIN_SHIFT']} |", flush=True)
    window, count = windows.most_common(1)[0]
    print(f"\nThe window is {window} in {count} of {_SEEDS} runs.\n")


def soundness(paths: list[Path], every: str) -> None:
    print("| Stream | Window | min_shift | Allowed | Raised | Warnings |\n|---|---|--:|--:|---|---|")
    for path in paths:
        with read_table(path) as table:
            times = np.concatenate([batch.all_times() for batch in table])
        half = len(times) // 2
        tuned = run_cdm("tune", path, "--alert-every", every, "--to", half)[0]
        settings = tuned["settings"]
        kinds = Counter(
            alert["kind"] for alert in run_cdm("backtest", path, "--from", half, settings=settings)
        )
        allowed = np.ptp(times[half:]) / 1000 / (seconds_in(every) or 1)
        cells = [
            path.name.partition(".")[0],
            settings.get("CDM_WINDOW", "none"),
            settings.get("CDM_MIN_SHIFT", "0"),
            f"{allowed:.1f}",
            ", ".join(f"{count} {kind}" for kind, count in kinds.most_common()) or "0",
            ", ".join(warning["kind"] for warning in tuned["warnings"]),
        ]
        print(f"| {' | '.join(cells)} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.tuning", description=__doc__)
    parser.add_argument("--alert-every", default="90d", metavar="TIME")
    parser.add_argument("--only", choices=("steady", "sound"), help="run one of the two measurements")
    options = parser.parse_args()
    folder = Path(os.environ.get("CDM_DATA_DIR", "../shared/data")).resolve()
    if options.only != "sound":
        steadiness(folder / "flights.csv.gz", options.alert_every)
    if options.only != "steady":
        soundness([folder / f"{name}.csv.gz" for name in _HALVED], options.alert_every)


if __name__ == "__main__":
    main()
