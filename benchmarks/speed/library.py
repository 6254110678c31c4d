"""The library, beside the paper's equations in NumPy and alibi-detect's online MMD."""

import itertools
import subprocess
import time
from collections.abc import Iterator

import numpy as np

from benchmarks.speed.figures import FEATURES, cost_cells, rounded, summarised, table, verdict
from benchmarks.speed.peers import peer_command
from cdm import CDM
from cdm.arrays import Floats, Ints
from cdm.method import Detector
from cdm.thresholds import ewma_thresholds

N, K, LAM = 256, 16, 0.03
BATCH, BATCHES = 20_000, 50
_TITLES = {
    "CDM": "`CDM`",
    "combined": "`CDM`, `combined`",
    "ranks": "`CDM`, `ranks`",
    "CDM, 2,000 classes": "`CDM`, 2,000 classes",
    "NumPy": "the paper's equations in NumPy, a sample at a time",
    "NumPy, 2,000 classes": "the same, 2,000 classes",
    "online MMD": "alibi-detect 0.11.4's online MMD, window 20",
}


class Equations:
    """One class of the paper's Algorithm 1, a sample at a time. It breaks no ties and explains nothing."""

    def __init__(self, rows: Floats, rng: np.random.Generator) -> None:
        self.cuts = []
        for feature in rng.permutation(FEATURES)[: K - 1].tolist():
            rows = rows[np.argsort(rows[:, feature])]
            self.cuts.append((feature, rows[N // K - 1, feature]))
            rows = rows[N // K :]
        self.pi = np.array([N // K] * (K - 1) + [N // K + 1]) / (N + 1)
        self.z, self.t = self.pi.copy(), 0

    def update(self, x: Floats, thresholds: list[float]) -> bool:
        b = np.zeros(K)
        b[next((k for k, (feature, edge) in enumerate(self.cuts) if x[feature] <= edge), K - 1)] = 1
        self.z = (1 - LAM) * self.z + LAM * b
        self.t += 1
        return bool(np.sum((self.z - self.pi) ** 2 / self.pi) > thresholds[min(self.t, len(thresholds)) - 1])


def _samples(rng: np.random.Generator, classes: int, count: int) -> tuple[Floats, Ints]:
    return rng.normal(size=(count, FEATURES)), rng.integers(classes, size=count)


def _equations(classes: int) -> Iterator[float]:
    rng, table = np.random.default_rng(0), ewma_thresholds(N, K, LAM, 1e5)
    thresholds = [table.at(t) for t in range(1, 5000)]
    monitors = [Equations(rng.normal(size=(N, FEATURES)), rng) for _ in range(classes)]
    while True:
        X, y = _samples(rng, classes, BATCH // 4)
        started = time.process_time()
        for x, label in zip(X, y.tolist(), strict=True):
            monitors[label].update(x, thresholds)
        yield (time.process_time() - started) / len(X)


def _library(classes: int, detector: Detector = "qt-ewma") -> Iterator[float]:
    """With the default settings, so false alarms and the relearning after them are paid for."""
    rng = np.random.default_rng(0)
    monitor = CDM(detector=detector).fit(
        rng.normal(size=(N * classes, FEATURES)), np.arange(N * classes) % classes
    )
    while True:
        X, y = _samples(rng, classes, BATCH)
        started = time.process_time()
        monitor.update(X, y)
        yield (time.process_time() - started) / len(X)


def _mmd() -> float:
    return float(subprocess.check_output([*peer_command("mmd"), str(FEATURES), str(N)]).split()[-1])


def _round() -> dict[str, float]:
    """Mean seconds a sample. They take turns at every batch: a shared machine's speed changes in seconds."""
    contenders = {
        "CDM": _library(4),
        "combined": _library(4, "combined"),
        "ranks": _library(4, "ranks"),
        "NumPy": _equations(4),
        "CDM, 2,000 classes": _library(2000),
        "NumPy, 2,000 classes": _equations(2000),
    }
    turns = itertools.islice(zip(*contenders.values(), strict=True), 1, 1 + BATCHES)  # the first warms up
    return dict(zip(contenders, np.mean(list(turns), axis=0).tolist(), strict=True))


def run(rounds: int, *, peers: bool) -> None:
    cost = summarised([_round() | ({"online MMD": _mmd()} if peers else {}) for _ in range(rounds)])
    rows = [
        [title, *cost_cells(cost[name]), rounded(cost[name] / cost["CDM"])]
        for name, title in _TITLES.items()
        if name in cost
    ]
    table(["4 classes, unless said", "CPU time a sample", "Samples a second", "Cost over `CDM`'s"], *rows)
    verdict("times as fast as NumPy", cost["NumPy"] / cost["CDM"], at_least=50)
    verdict(
        "the same with 2,000 classes", cost["NumPy, 2,000 classes"] / cost["CDM, 2,000 classes"], at_least=20
    )
    verdict("cost of combined over the default", cost["combined"] / cost["CDM"], at_most=4)
    verdict("cost of ranks over the default", cost["ranks"] / cost["CDM"], at_most=6)
    if peers:
        verdict("times as fast as online MMD", cost["online MMD"] / cost["CDM"], at_least=1000)
