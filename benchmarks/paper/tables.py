"""The results as Markdown tables. Every ± is one standard error."""

import re
from collections.abc import Iterable, Sequence

import numpy as np

from benchmarks.paper.estimates import mean_over, shown
from benchmarks.paper.experiment import Results
from benchmarks.paper.gaussians import RADII, on_rings
from benchmarks.paper.methods import CALIBRATED, METHODS, NAMING_METHODS, PAPER_METHODS
from benchmarks.paper.protocol import ARL0, ROSS_ARL0
from benchmarks.paper.ranks import average_ranks, post_hoc
from worker.terminal import printable

# Nemenyi's p-value comes from a numerical integral, which is not accurate below this.
_SMALLEST_P = 1e-10


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    return "\n".join(f"| {' | '.join(cells)} |" for cells in (header, ["---"] * len(header), *rows))


def as_text(name: str) -> str:
    """Escapes a name from the user's file, so that Markdown shows it as text."""
    return re.sub(r"([\\`*_\[\]<>|&!~$])", r"\\\1", printable(name))


def drifted_counts(results: Results) -> np.ndarray:
    """How many classes each change moves."""
    return np.array([len(classes) for classes in results.drifted_classes])


def arl0_table(real: Results, gaussian: Results) -> str:
    times = [real.stationary.mean_time(method) for method in METHODS]
    rows = [[as_text(name), *(shown(t[:, c], 0) for t in times)] for c, name in enumerate(real.concepts)]
    rows.append(["Mean", *(shown(t.mean(axis=1), 0) for t in times)])
    rows.append(["Streams without an alarm", *(f"{real.stationary.censored(m):.2%}" for m in METHODS)])
    two = gaussian.stationary
    rows.append(
        ["Two Gaussians", *(shown(two.mean_time(m)[:, 0], 0) if m in two.methods else "" for m in METHODS)]
    )
    return table(["Concept", *METHODS], rows)


def uncalibrated_table(real: Results) -> str:
    header = ["Threshold", "Target", *map(as_text, real.concepts), "Mean"]
    rows = []
    for name in CALIBRATED:
        for kind, outcomes in (("published formula", real.formulas), ("library's own", real.defaults)):
            times = outcomes.mean_time(name)
            target = ROSS_ARL0 if name == "ECDD" and outcomes is real.formulas else ARL0
            cells = [shown(column, 0) for column in (*times.T, times.mean(axis=1))]
            rows.append([f"{name}, {kind}", str(target), *cells])
    return table(header, rows)


def delay_table(real: Results) -> str:
    delays, rows = [real.drifted.mean_time(method) for method in METHODS], []
    for subset in dict.fromkeys(real.drifted_classes):
        chosen = np.array([classes == subset for classes in real.drifted_classes])
        means = [mean_over(delay, chosen) for delay in delays]
        best = min(mean[0] for mean in means[: len(PAPER_METHODS)])
        cells = [f"**{shown(mean)}**" if mean[0] == best else shown(mean) for mean in means]
        rows.append([", ".join(str(m + 1) for m in subset), *cells])
    rows.append(["Streams without an alarm", *(f"{real.drifted.censored(m):.2%}" for m in METHODS)])
    rows += _rank_rows(real, PAPER_METHODS, "the paper's four") + _rank_rows(real, METHODS, "all methods")
    legend = "; ".join(f"{m + 1}: {as_text(name)}" for m, name in enumerate(real.classes))
    return f"{table(['Drifted classes', *METHODS], rows)}\n\nClasses are {legend}."


def _rank_rows(real: Results, methods: Sequence[str], title: str) -> list[list[str]]:
    ranks = average_ranks(real.drifted, methods)
    changes, best = len(real.concepts) * len(real.drifted_classes), ranks[0].argmin()
    tests = [post_hoc(rank - ranks[0, best], len(methods), changes) for rank in ranks[0]]
    rows = [[f"Average rank, {title}", *(shown(rank, 2) for rank in ranks.T)]]
    for name, values in zip(("Nemenyi", "Dunn"), zip(*tests, strict=True), strict=True):
        rows.append(
            [f"{name} p, against the best", *("best" if m == best else _p(p) for m, p in enumerate(values))]
        )
    return [row + [""] * (len(METHODS) - len(methods)) for row in rows]


def _p(value: float) -> str:
    return f"< {_SMALLEST_P}" if value < _SMALLEST_P else f"{value:.2g}"


def naming_table(real: Results) -> str:
    counts, classes = drifted_counts(real), len(real.classes)
    rows = [
        [
            f"{count} of {classes}",
            *(shown(100 * real.drifted.named_right(method, counts == count)) for method in NAMING_METHODS),
            f"{100 * count / classes:.1f}",
        ]
        for count in range(1, classes)
    ]
    return table(["Drifted classes", *(f"{method}, %" for method in NAMING_METHODS), "A guess, %"], rows)


def direction_table(gaussian: Results) -> str:
    rows = []
    for method in gaussian.drifted.methods:
        rings = on_rings(gaussian.drifted.mean_time(method)[:, 0])
        for radius, ring in zip(RADII, rings.swapaxes(0, 1), strict=True):
            # ANGLES go round in sixteenths, so every fourth lies on an axis.
            groups = (
                ring,
                ring[:, ::4],
                ring[:, 2::4],
                ring[:, [ring[0].argmin()]],
                ring[:, [ring[0].argmax()]],
            )
            rows.append([method, f"{radius:g}", *(shown(group.mean(axis=1)) for group in groups)])
    return table(
        ["Method", "Shift", "All directions", "Along an axis", "Diagonal", "Fastest", "Slowest"], rows
    )
