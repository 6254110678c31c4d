"""The library, beside the paper's equations in NumPy and alibi-detect's online MMD."""

import functools
import subprocess
import time

import numpy as np

from benchmarks.speed.figures import FEATURES, medians, verdict
from benchmarks.speed.peers import peer_command
from cdm import CDM
from cdm.compiled import Floats, Ints
from cdm.method import Detector
from cdm.thresholds import ewma_thresholds

N, K, LAM = 256, 16, 0.03
BATCH, BATCHES = 20_000, 50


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


def _samples(rng: np.random.Generator, classes: int) -> tuple[Floats, Ints]:
    return rng.normal(size=(BATCH, FEATURES)), rng.integers(classes, size=BATCH)


def _equations(classes: int) -> float:
    rng, table = np.random.default_rng(0), ewma_thresholds(N, K, LAM, 1e5)
    thresholds = [table.at(t) for t in range(1, 5000)]
    monitors = [Equations(rng.normal(size=(N, FEATURES)), rng) for _ in range(classes)]
    spent = 0.0
    for _ in range(3):
        X, y = _samples(rng, classes)
        started = time.process_time()
        for x, label in zip(X, y.tolist(), strict=True):
            monitors[label].update(x, thresholds)
        spent += time.process_time() - started
    return spent / (3 * BATCH)


def _library(classes: int, detector: Detector = "qt-ewma") -> float:
    """With the default settings, so false alarms and the relearning after them are paid for."""
    rng = np.random.default_rng(0)
    monitor = CDM(detector=detector).fit(
        rng.normal(size=(N * classes, FEATURES)), np.arange(N * classes) % classes
    )
    monitor.update(*_samples(rng, classes))
    spent = 0.0
    for _ in range(BATCHES):
        X, y = _samples(rng, classes)
        started = time.process_time()
        monitor.update(X, y)
        spent += time.process_time() - started
    return spent / (BATCHES * BATCH)


def _mmd() -> float:
    return float(subprocess.check_output([*peer_command("mmd"), str(FEATURES), str(N)]).split()[-1])


def run(rounds: int, *, peers: bool) -> None:
    print(f"Library, {FEATURES} features, batches of {BATCH:,}")
    measures = {
        "CDM": functools.partial(_library, 4),
        "CDM, 2,000 classes": functools.partial(_library, 2000),
        "CDM, combined": functools.partial(_library, 4, "combined"),
        "NumPy": functools.partial(_equations, 4),
        "NumPy, 2,000 classes": functools.partial(_equations, 2000),
    }
    cost = medians(measures | ({"online MMD": _mmd} if peers else {}), rounds)
    verdict("times as fast as NumPy", cost["NumPy"] / cost["CDM"], at_least=50)
    verdict(
        "the same with 2,000 classes", cost["NumPy, 2,000 classes"] / cost["CDM, 2,000 classes"], at_least=20
    )
    verdict("cost of combined over the default", cost["CDM, combined"] / cost["CDM"], at_most=4)
    if peers:
        verdict("times as fast as online MMD", cost["online MMD"] / cost["CDM"], at_least=1000)
