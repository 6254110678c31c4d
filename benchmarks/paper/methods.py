"""The paper's four methods, as it configures them, and our two other detectors."""

from dataclasses import dataclass

import numpy as np

from benchmarks.paper.protocol import ARL0, BINS, LAM, TRAINING_ROWS
from benchmarks.paper.scan_b_formula import asymptotic_threshold
from benchmarks.paper.streams import Detector, Draw, Source
from cdm import CDM
from cdm.baselines import ECDD, QTEWMA, ScanB, ross_limit
from cdm.baselines.ecdd_limits import Limit, chain_limit

PAPER_METHODS = ("ECDD", "Scan-B", "QT-EWMA", "CDM")
METHODS = (*PAPER_METHODS, "combined", "ranks")
NAMING_METHODS = ("CDM", "combined", "ranks")
CALIBRATED = ("ECDD", "Scan-B")  # the baselines whose thresholds depend on the data
GAUSSIAN_METHODS = ("ECDD", "CDM", "combined", "ranks")


@dataclass(frozen=True)
class Method:
    name: str
    level: float | None = None
    """Scan-B's threshold, or a factor on ECDD's limit. Without one, the library finds its own."""
    by_formula: bool = False

    def fitted(self, source: Source, draw: Draw, rng: np.random.Generator) -> Detector:
        # A new seed for each training set, so that results average over the choice of cuts.
        return self._build(source, int(rng.integers(2**63))).fit(*draw.training)

    def _build(self, source: Source, seed: int) -> Detector:
        classes = len(source.classes)
        rows = classes * TRAINING_ROWS
        if self.name == "ECDD":
            return ECDD(
                arl0=ARL0, classifier=source.classifier, reference_size=rows, seed=seed, limit=self._limit()
            )
        if self.name == "Scan-B":
            threshold = asymptotic_threshold(ARL0) if self.by_formula else self.level
            return ScanB(arl0=ARL0, reference_size=rows, seed=seed, threshold=threshold)
        if self.name == "QT-EWMA":
            return QTEWMA(
                classes=classes, arl0=ARL0, bins=BINS, lam=LAM, reference_size=TRAINING_ROWS, seed=seed
            )
        return CDM(
            arl0=ARL0,
            bins=BINS,
            lam=LAM,
            reference_size=TRAINING_ROWS,
            seed=seed,
            after_drift="hold",
            detector="qt-ewma" if self.name == "CDM" else self.name,
        )

    def _limit(self) -> Limit | None:
        if self.by_formula:
            return ross_limit
        factor, limit = self.level, chain_limit(ARL0)
        return None if factor is None else lambda p: factor * limit(p)
