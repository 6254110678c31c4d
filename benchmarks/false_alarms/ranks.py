"""Sections that measure the false alarms of the ranks, of a window, and of the error part."""

import math
from typing import Any

import numpy as np

from benchmarks.false_alarms.chart_runs import DESIGNS, count_alarms
from benchmarks.false_alarms.monitoring import fitted_runs, learning_runs
from benchmarks.false_alarms.report import Report, count, ratio, seed_of
from benchmarks.false_alarms.run_lengths import RunLengths
from benchmarks.false_alarms.streams import LAWS, MORE_LAWS, independent
from cdm import CDM

KINDS = {name: LAWS[name] for name in ("Gaussian", "counts", "constant", "30% missing")} | MORE_LAWS


def kinds_of_feature(report: Report) -> None:
    """The ranks on independent features of each kind, and on correlated ones."""
    arl0s = {375: 3_000, 10_000: 1_500, 1e6: 250}
    report.table("`ranks`", "Features", *map(count, arl0s))
    cases = [(name, law, 2, 256) for name, law in KINDS.items()]
    cases += [("Gaussian", LAWS["Gaussian"], *shape) for shape in ((1, 256), (32, 256), (2, 32))]
    for name, law, width, size in [*cases, ("correlated at 0.95", LAWS["correlated at 0.95"], 4, 256)]:
        cells, source = [], independent(law, width)
        for arl0, runs in arl0s.items():
            if width * arl0 > 4e6 or (size == 32 and arl0 > 1e4):  # the others have shown it, at less cost
                cells.append("")
                continue
            options = {"arl0": arl0, "detector": "ranks", "reference_size": size}
            plan = (source, report.runs(runs), int(20 * arl0), seed_of(name, width, size, arl0))
            found = fitted_runs(*plan, **options) if size == 256 else learning_runs(*plan, **options)[0]
            cells.append(ratio(found, arl0))
            low, high = (bound / arl0 for bound in found.interval())
            report.check(high >= 0.95 and (low <= 1.5 or "correlated" in name), f"ranks at {arl0} on {name}")
        report.row(f"{width} × {name}" + f", N = {size}" * (size != 256), *cells)


def brute_force(report: Report) -> None:
    """Each bank of charts alone, on uniform ranks."""
    arl0s = {1e3: 10_000, 1e6: 4_000, 1e8: 150}
    report.table("One bank of charts", "Bank", *map(count, arl0s))
    for name, design in DESIGNS.items():
        cells = []
        for arl0, alarms in arl0s.items():
            steps = arl0 * report.runs(alarms)
            found = count_alarms(design, arl0, steps, seed_of(name, arl0))
            runs = _as_runs(int(steps), found)
            cells.append(ratio(runs, arl0))
            report.check(runs.interval()[1] >= 0.95 * arl0, f"the {name} charts at {arl0}")
        report.row(name, *cells)


def alerts_on_a_quiet_stream(samples: int, error_rate: float | None, seed: int, **options: Any) -> RunLengths:
    """Four classes of three Gaussian features. Each relearns after an alert, and every sample counts."""
    rng, monitor, alerts = np.random.default_rng(seed), CDM(seed=seed, **options), 0
    for _ in range(chunks := math.ceil(samples / 100_000)):
        X, y = rng.normal(size=(samples // chunks, 3)), rng.integers(4, size=samples // chunks)
        predictions = None if error_rate is None else y + (rng.random(len(y)) < error_rate)
        alerts += len(monitor.update(X, y, predictions=predictions))
    return _as_runs(samples, alerts)


def windows_and_errors(report: Report) -> None:
    """False alerts with a window, and with predictions, on independent samples."""
    report.table("`ranks` at 10,000", "Settings", "Error rate", "Alerts", "Samples per alert ÷ ARL0")
    cases: list[tuple[dict[str, Any], float | None]] = [
        ({"window": 1000}, None),
        ({"window": 1000}, 0.2),
        ({}, 0.2),
    ]
    cases += [({"alert_on": "errors"}, rate) for rate in (0.01, 0.2, 0.5)]
    for options, rate in cases:
        samples = 10_000 * report.runs(1_000)
        found = alerts_on_a_quiet_stream(
            samples, rate, seed_of(options, rate), arl0=1e4, detector="ranks", **options
        )
        settings = ", ".join(f"`{name}={value}`" for name, value in options.items()) or "none"
        report.row(settings, f"{rate:.0%}" if rate else "", str(found.alarms), ratio(found, 1e4))
        report.check(found.arl0 >= 0.95e4, f"{settings} at an error rate of {rate}")


def _as_runs(samples: int, alarms: int) -> RunLengths:
    """Turns counts of samples and alarms into `RunLengths` that give the right rate, though not lengths."""
    return RunLengths(np.array([samples] + [0] * alarms), np.array([False] + [True] * alarms))
