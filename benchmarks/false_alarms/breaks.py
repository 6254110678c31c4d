"""How soon breaks are found, how often they are reported without a fault, and how well onsets are dated."""

import copy
import itertools
import time

import numpy as np
import pandas as pd

from benchmarks.false_alarms.real_streams import FAULTS, STREAMS, Detection, RealStream, at_each_date, inject
from benchmarks.false_alarms.report import Report, seed_of
from cdm import CDM

_SOON = 128


def _share_soon(found: list[Detection], fault: str | None = None) -> float:
    return float(np.mean([one.samples <= _SOON for one in found if fault in (None, one.fault)]))


def real_streams(report: Report) -> None:
    """Breaks injected into six real streams, and breaks reported without injection."""
    title = f"Faults reported within {_SOON} of the class's samples"
    report.table(
        title, "Stream", "Window", *FAULTS, "Median samples", "Median hours", "Breaks without a fault"
    )
    everything = []
    for name, (window, features) in STREAMS.items():
        stream = RealStream.read(report.data, name)
        found = [one for part in stream.classes() for one in inject(part, features, stream.monitor())]
        breaks = sum(alert.kind == "break" for alert in stream.feed(stream.monitor()))
        samples, hours = np.median([one[1:] for one in found], axis=0)
        shares = (f"{_share_soon(found, fault):.0%}" for fault in FAULTS)
        report.row(
            name, str(window), *shares, f"{samples:.0f}", f"{hours:.1f}".replace("nan", ""), str(breaks)
        )
        report.check(name not in ("flights", "rain") or breaks <= 1, f"at most one break in {name}")
        report.check(name != "flights" or hours < 4, "a median under 4 hours on flights")
        everything += found
    print(f"\nOf all {len(everything)} faults, {_share_soon(everything):.1%}.")
    report.check(_share_soon(everything) >= 0.85, f"85% of the faults within {_SOON} samples")


def aftermath(report: Report) -> None:
    """The alerts that follow a fault in flights, if it is repaired after some days and if it stays."""
    report.table("A fault in dep_delay", "Lasts", "Runs", "One break", "No drift in it", "One drift in it")
    stream = RealStream.read(report.data, "flights")
    counts: dict[float, list[tuple[int, int]]] = {2: [], 6: [], np.inf: []}
    for part in stream.classes():
        for monitor, later in at_each_date(part, stream.monitor(), len(part.labels) // 16):
            assert later.times is not None
            days = ((later.times - later.times.iloc[0]) / pd.Timedelta("1D")).to_numpy()
            for lasts, fault in itertools.product(counts, FAULTS):
                twin, end = copy.deepcopy(monitor), int(np.searchsorted(days, lasts))
                alerts = later.part(slice(end)).spoiled("dep_delay", fault).feed(twin)
                alerts += later.part(slice(end, None)).feed(twin) if end < len(days) else []
                # Storms move the delays too, so a drift that began a day after the repair is not counted.
                latest = later.times.iloc[0].timestamp() * 1000 + (lasts + 1) * 86_400_000
                kinds = [
                    alert.kind
                    for alert in alerts
                    if alert.features[0].name == "dep_delay" and (alert.since_timestamp or 0) < latest
                ]
                counts[lasts].append((kinds.count("break"), kinds.count("drift")))
    for lasts, runs in counts.items():
        breaks, drifts = np.transpose(runs)
        cells = (len(runs), (breaks == 1).sum(), (drifts == 0).sum(), (drifts == 1).sum())
        report.row("for good" if lasts == np.inf else f"{lasts} days", *map(str, cells))
        report.check(
            np.mean(drifts == (lasts == np.inf)) >= 0.85, f"the drifts after a fault of {lasts} days"
        )


def few_labels(report: Report) -> None:
    """Breaks in all classes of flights at once, when few samples have a label."""
    report.table("Hours to a break in flights", "Labelled", "unlabelled", "Median", "Longest")
    stream, medians = RealStream.read(report.data, "flights"), []
    for share, unlabelled in ((1, "skip"), (0.05, "watch"), (0.05, "skip")):
        labels = stream.labels.where(np.random.default_rng(0).random(len(stream.labels)) < share)
        found = inject(
            stream._replace(labels=labels), STREAMS["flights"][1], stream.monitor(unlabelled), 5000
        )
        hours = [one.hours for one in found]
        medians.append(np.median(hours))
        report.row(f"{share:.0%}", unlabelled, f"{medians[-1]:.1f}", f"{max(hours):.1f}")
    report.check(medians[1] <= 1.5 * medians[0], "as soon with 5% of the labels as with all")


def independent(report: Report) -> None:
    """Breaks and drifts together, on independent samples of several kinds."""
    report.table("Independent samples, window=500", "ARL0", "Samples", "Alarms", "Drifts", "Breaks")
    rng, size = np.random.default_rng(seed_of("independent")), report.runs(500_000)
    amounts = rng.lognormal(0, 2, size) * (rng.random(size) < 0.1)
    blanks = np.where(rng.random(size) < 0.5, np.nan, rng.normal(size=size))
    X = np.column_stack(
        [rng.normal(size=size), rng.standard_cauchy(size), rng.poisson(1, size), amounts, blanks]
    )
    for arl0 in (375, 10_000):
        monitor = CDM(detector="ranks", window=500, breaks=True, arl0=arl0)
        kinds = [alert.kind for alert in monitor.update(X, np.zeros(size, np.int64))]
        alarms = monitor.status()[0].dismissals + kinds.count("drift")
        report.row(*(f"{n:,}" for n in (arl0, size, alarms, kinds.count("drift"), kinds.count("break"))))
        report.check(len(kinds) <= size / arl0, f"no more alerts than an ARL0 of {arl0} allows")


def step_in_a_cycle(seed: int, sigmas: float, days_into_window: float) -> tuple[float, int]:
    """A step in a stream whose daily cycle keeps it confirming. Returns the onset's error, and the alerts.

    The error is in windows, and infinite if there was no alert.
    """
    rng, day = np.random.default_rng(seed), np.arange(63 * 240) / 240
    X = rng.normal(size=(len(day), 3))
    X[:, 0] += 2 * np.sin(2 * np.pi * day)
    times = np.datetime64("2026-01-05", "ms") + (day * 86_400_000).astype("m8[ms]")
    monitor, y = CDM(detector="ranks", window="7d", min_shift=0.3, seed=seed), np.zeros(len(day), np.int64)
    fed = 25 * 240
    monitor.update(X[:fed], y[:fed], times=times[:fed])
    status = monitor.status()[0]
    window_began = day[fed] - 7 * status.progress * (status.phase == "confirming")
    step = window_began + days_into_window + 7 * (window_began + days_into_window < day[fed])
    X[day >= step, 1] += sigmas
    alerts = monitor.update(X[fed:], y[fed:], times=times[fed:])
    return (abs(day[alerts[0].since_position] - step) / 7 if alerts else np.inf), len(alerts)


def onsets(report: Report) -> None:
    """The onset of a step within a 7-day window, and how often the step alerts twice."""
    report.table("Onsets", "Step", "Day of the window", "Within a tenth of the window", "Alerts twice")
    for sigmas, days in ((1, 3.5), (2, 3.5), (5, 3.5), (2, 1), (2, 6)):
        runs = [
            step_in_a_cycle(seed_of("onset", sigmas, days, run), sigmas, days)
            for run in range(report.runs(60))
        ]
        close, twice = np.mean([(error <= 0.1, alerts > 1) for error, alerts in runs], axis=0)
        report.row(f"{sigmas}σ", str(days), f"{close:.0%}", f"{twice:.0%}")
        report.check(close >= 0.8 and twice <= 1 / 12, f"the onset of {sigmas}σ on day {days}")


def cost(report: Report) -> None:
    """The library's CPU time for a sample, with and without breaks."""
    report.table("Microseconds a sample, under ranks and a window", "Features", "Without breaks", "With")
    for width in (8, 33):
        X, y = np.random.default_rng(width).normal(size=(100_000, width)), np.arange(100_000) % 4
        fastest = {False: np.inf, True: np.inf}
        for breaks in [False, True] * 4:
            monitor, started = (
                CDM(detector="ranks", window=2000, breaks=breaks, arl0=1e6),
                time.process_time(),
            )
            monitor.update(X, y)
            fastest[breaks] = min(fastest[breaks], (time.process_time() - started) * 1e6 / len(y))
        report.row(str(width), *(f"{micros:.2f}" for micros in fastest.values()))
