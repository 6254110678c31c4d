"""`--compare`: runs the paper's three baseline detectors over the same samples as CDM."""

import numpy as np

from cdm.arrays import Floats
from cdm.baselines import ECDD, QTEWMA, ScanB
from cdm.samples import SampleBatch
from worker.backtest.plan import Plan
from worker.backtest.reference import TrainingSet
from worker.backtest.truth import Detection
from worker.errors import UserError
from worker.reading.shape import Shape

# A baseline's reference grows with the number of classes, which is counted over this many first samples.
_COUNTED_SAMPLES = 10_000
_MOST_CLASSES = 16
# Limits on a reference's rows: Scan-B needs at least 250, and each row slows ECDD's neighbour search.
_FEWEST_ROWS, _MOST_ROWS = 250, 4096

_Detector = QTEWMA | ScanB | ECDD


class BaselineDetectors:
    """One instance of each baseline for each of the plan's ARL0s."""

    def __init__(self, plan: Plan, training: TrainingSet) -> None:
        self._plan, self._training = plan, training
        self._waiting: list[SampleBatch] = []
        self._detectors: dict[tuple[float, str], _Detector] = {}
        self._detections: dict[float, dict[str, list[Detection]]] = {arl0: {} for arl0 in plan.arl0s}

    def add(self, batch: SampleBatch) -> None:
        wanted = batch.labels.lookup(list(map(self._plan.covers, batch.labels.names)), absent=False)
        self._waiting.append(batch.select(wanted > 0))
        if self._detectors or sum(len(waiting.rows) for waiting in self._waiting) >= _COUNTED_SAMPLES:
            self._run()

    def detections(self, arl0: float) -> dict[str, list[Detection]]:
        """What each baseline detected, by its name. Call this after the last `add`."""
        self._run()
        return self._detections[arl0]

    def _run(self) -> None:
        if not self._detectors:
            self._start()
        for batch in self._waiting:
            partitions = np.zeros_like(batch.positions) if batch.partitions is None else batch.partitions
            for (arl0, name), detector in self._detectors.items():
                self._detections[arl0][name] += [
                    Detection(int(partitions[drift.index]), int(batch.positions[drift.index]), "")
                    for drift in detector.update(batch.rows, list(batch.labels))
                ]
        self._waiting.clear()

    def _start(self) -> None:
        first = [label for batch in self._waiting for label in batch.labels][:_COUNTED_SAMPLES]
        classes = min(len({*first, *self._training.classes}) or 1, _MOST_CLASSES)
        for arl0 in self._plan.arl0s:
            for name, detector in self._new_detectors(arl0, classes).items():
                self._detectors[arl0, name], self._detections[arl0][name] = detector, []
                self._train(detector)

    def _new_detectors(self, arl0: float, classes: int) -> dict[str, _Detector]:
        method = self._plan.settings.method
        rows, seed = min(max(classes * method.reference_size, _FEWEST_ROWS), _MOST_ROWS), method.seed
        blind = QTEWMA(
            classes=classes,
            arl0=arl0,
            bins=method.bins,
            lam=method.lam,
            reference_size=method.reference_size,
            seed=seed,
            stride=method.stride,
        )
        return {
            "label-blind QT-EWMA": blind,
            "Scan-B": ScanB(arl0=arl0, reference_size=rows, seed=seed),
            "ECDD": ECDD(arl0=arl0, reference_size=rows, seed=seed),
        }

    def _train(self, detector: _Detector) -> None:
        if self._waiting and (classes := self._training.classes):
            labels = np.repeat(np.array(list(classes), object), [len(rows) for rows in classes.values()])
            rows = self._aligned(np.concatenate(list(classes.values())), self._waiting[0])
            # Grouped by class, the rows would look dependent to a detector that ignores labels.
            order = np.random.default_rng(self._plan.settings.seed).permutation(len(rows))
            detector.fit(rows[order], labels[order])

    def _aligned(self, training: Floats, first: SampleBatch) -> Floats:
        if first.names and self._training.names:
            return Shape(len(first.names), first.names).align(self._training.names, training)[0]
        if first.names or training.shape[1] != first.rows.shape[1]:
            raise UserError("--compare: the reference does not have the features of the samples")
        return training
