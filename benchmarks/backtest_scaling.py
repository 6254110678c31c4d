"""Measures the time and memory of `cdm backtest --report` as its file grows.

Run it as `python -m benchmarks.backtest_scaling [FOLDER]`.
The file has 200 classes, 8 features and a time column, and five classes drift. It grows to 0.8 GB.
With a FOLDER, the reports are kept there.
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa
from pyarrow import csv

SIZES = (1_000_000, 2_000_000, 5_000_000, 10_000_000)
CLASSES, FEATURES = 200, 8
# Rows written at a time. It is small because a child's reported peak memory is never below its parent's.
PIECE = 50_000
# A run of this many rows measures the start-up time, which is subtracted from the other runs' times.
WARM_UP = PIECE


class Cost(NamedTuple):
    seconds: float
    megabytes: float


def append_piece(path: Path, first: int) -> None:
    rng = np.random.default_rng(first)
    rows = np.arange(first, first + PIECE)
    classes, values = rng.integers(CLASSES, size=PIECE), rng.normal(size=(FEATURES, PIECE))
    for drifted in range(5):
        values[drifted] += 2 * ((classes == drifted) & (rows > 700_000 + 2_000_000 * drifted))
    columns = {"time": pa.array(1_767_225_600 + rows // 4, pa.timestamp("s"))}
    columns |= {f"x{j}": column.round(3) for j, column in enumerate(values)}
    columns["label"] = np.char.mod("class-%03d", classes)
    with path.open("ab") as file:
        csv.write_csv(
            pa.table(columns), file, csv.WriteOptions(include_header=not first, quoting_style="none")
        )


def measure(table: Path, report: Path) -> Cost:
    command = [
        sys.executable,
        "-m",
        "worker",
        "backtest",
        str(table),
        "--arl0",
        "1e6",
        "--report",
        str(report),
    ]
    child = subprocess.Popen(command, stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(child.pid, 0)
    child.returncode = os.waitstatus_to_exitcode(status)
    if child.returncode:
        sys.exit("the backtest failed")
    return Cost(
        usage.ru_utime + usage.ru_stime, usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
    )


def main() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        table, reports = Path(scratch, "history.csv"), Path(sys.argv[1] if len(sys.argv) > 1 else scratch)
        append_piece(table, 0)
        measure(table, Path(scratch, "start.html"))  # fills the caches of kernels and thresholds
        start, written = measure(table, Path(scratch, "start.html")), WARM_UP
        print(f"Start: {start.seconds:.1f} s of CPU\n")
        print("| Rows | CPU time | Each million rows, less the start | Peak memory | Report |")
        print("|--:|--:|--:|--:|--:|")
        for size in SIZES:
            for first in range(written, size, PIECE):
                append_piece(table, first)
            written, report = size, reports / f"report-{size}.html"
            cost = measure(table, report)
            rate = 1e6 * (cost.seconds - start.seconds) / (size - WARM_UP)
            page = report.stat().st_size / 2**20
            cells = f"{cost.seconds:.1f} s | {rate:.2f} s | {cost.megabytes:.0f} MB | {page:.1f} MB"
            print(f"| {size:,} | {cells} |", flush=True)


if __name__ == "__main__":
    main()
