"""Sections that check the thresholds by brute force."""

import time

from benchmarks.false_alarms.brute_force import Shape, brute_force
from benchmarks.false_alarms.report import Report, count, ratio, seed_of
from benchmarks.false_alarms.run_lengths import RunLengths
from cdm.thresholds import Thresholds, ewma_thresholds, scan_thresholds

TREE, SCAN = Shape(), Shape(lam=None)


def thresholds_of(shape: Shape, arl0: float) -> Thresholds:
    size, bins, lam = shape
    return scan_thresholds(size, bins, arl0) if lam is None else ewma_thresholds(size, bins, lam, arl0)


def measure(shape: Shape, arl0: float, runs: int, horizon: float) -> RunLengths:
    seed = seed_of(tuple(shape), arl0, horizon)
    return brute_force(shape, thresholds_of(shape, arl0), runs, int(horizon), seed)


def whole_runs(report: Report) -> None:
    """The tree's thresholds for the default N, K and λ, up to an ARL0 of 1e9."""
    report.table("QT-EWMA, default shape", "ARL0", "Alarms", "Measured ÷ asked", "Gap from geometric")
    for arl0, runs in ((1e4, 40_000), (1.2e5, 20_000), (1e6, 5_000), (1e7, 1_500), (1e8, 600), (1e9, 200)):
        found = measure(TREE, arl0, report.runs(runs), 20 * arl0)
        gap = found.distance_from_geometric(arl0)
        report.row(count(arl0), count(found.alarms), ratio(found, arl0), f"{gap:.3f}")
        report.check(abs(found.arl0 / arl0 - 1) <= (0.25 if arl0 > 1e8 else 0.1), f"ARL0 {count(arl0)}")


def young_runs(report: Report) -> None:
    """The false-alarm rate in the first samples of runs, which is all that a new class sees."""
    report.table("Runs cut short", "Statistic", "ARL0", "First samples", "Alarms", "Measured ÷ asked")
    for shape, arl0, horizon, runs in (
        (TREE, 1e6, 100, 2_000_000),
        (TREE, 1e7, 1e4, 300_000),
        (TREE, 1e8, 1e6, 10_000),
        (SCAN, 2e4, 2e4, 20_000),
        (SCAN, 5e5, 2e4, 50_000),
        (SCAN, 1e7, 1e4, 300_000),
        (SCAN, 1e7, 1e7, 500),
        (SCAN, 1e8, 1e6, 10_000),
        (SCAN, 1e9, 1e7, 5_000),
    ):
        found = measure(shape, arl0, report.runs(runs), horizon)
        name = "scan" if shape is SCAN else "QT-EWMA"
        report.row(name, count(arl0), count(horizon), count(found.alarms), ratio(found, arl0))
        report.check(
            found.interval()[1] >= 0.9 * arl0, f"{name} at {count(arl0)}, to sample {count(horizon)}"
        )


def other_shapes(report: Report) -> None:
    """Tables made on demand, out to the limits of the settings. Times are of CPU, with an empty cache."""
    report.table("Other shapes", "N, K, λ", "1,000", "1e6", "Seconds for each table")
    for shape in (
        Shape(768, 48, 0.03),
        Shape(4096, 32, 0.03),
        Shape(64, 8, 0.1),
        Shape(100, 7, None),
        Shape(256, 16, 0.001),
        Shape(256, 16, 0.5),
        Shape(16384, 1024, 0.03),
        Shape(4, 2, 0.5),
    ):
        cells, seconds = [], []
        for arl0, runs in ((1e3, 10_000), (1e6, 1_500)):
            started = time.process_time()
            thresholds_of(shape, arl0)
            seconds.append(time.process_time() - started)
            cells.append(ratio(measure(shape, arl0, report.runs(runs), 5 * arl0), arl0))
        name = f"{shape.reference_size}, {shape.bins}, {shape.lam or 'scan'}"
        report.row(name, *cells, ", ".join(f"{each:.0f}" for each in seconds))
        report.check(max(seconds) < 60, f"{name} within a minute")
    found = measure(Shape(768, 48, 0.03), 1e8, report.runs(800), 5e8)
    print(f"\nN = 768, K = 48 at 1e8: {ratio(found, 1e8)}")
