"""The paper's three other detectors, run over the same samples as CDM."""

import numpy as np

from cdm.arrays import Floats
from cdm.baselines import ECDD, QTEWMA, ScanB
from cdm.samples import SampleBatch
from worker.backtest.plan import Plan
from worker.backtest.reference import TrainingSet
from worker.backtest.truth import Alarm
from worker.errors import UserError
from worker.reading.shape import Shape

# Their references grow with the number of classes, which is counted over this many samples.
_COUNTED_SAMPLES = 10_000
_MOST_CLASSES = 16
# Scan-B needs the fewest; ECDD's neighbour search slows with each row.
_FEWEST_ROWS, _MOST_ROWS = 250, 4096

Detector = QTEWMA | ScanB | ECDD


class Rivals:
    def __init__(self, plan: Plan, training: TrainingSet) -> None:
        self._plan, self._training = plan, training
        self._waiting: list[SampleBatch] = []
        self._detectors: dict[tuple[float, str], Detector] = {}
        self._alarms: dict[float, dict[str, list[Alarm]]] = {arl0: {} for arl0 in plan.arl0s}

    def add(self, chunk: SampleBatch) -> None:
        wanted = chunk.labels.lookup(list(map(self._plan.covers, chunk.labels.names)), absent=False)
        self._waiting.append(chunk.select(wanted > 0))
        if self._detectors or sum(len(waiting.rows) for waiting in self._waiting) >= _COUNTED_SAMPLES:
            self._run()

    def alarms(self, arl0: float) -> dict[str, list[Alarm]]:
        """By detector, once every sample has been added."""
        self._run()
        return self._alarms[arl0]

    def _run(self) -> None:
        if not self._detectors:
            self._start()
        for chunk in self._waiting:
            for (arl0, name), detector in self._detectors.items():
                at = [drift.index for drift in detector.update(chunk.rows, list(chunk.labels))]
                alarms = [
                    Alarm(
                        0 if chunk.partitions is None else int(chunk.partitions[i]),
                        int(chunk.positions[i]),
                        "",
                    )
                    for i in at
                ]
                self._alarms[arl0][name] += alarms
        self._waiting.clear()

    def _start(self) -> None:
        first = [label for chunk in self._waiting for label in chunk.labels][:_COUNTED_SAMPLES]
        classes = min(len({*first, *self._training.classes}) or 1, _MOST_CLASSES)
        for arl0 in self._plan.arl0s:
            for name, detector in self._new_detectors(arl0, classes).items():
                self._detectors[arl0, name], self._alarms[arl0][name] = detector, []
                self._train(detector)

    def _new_detectors(self, arl0: float, classes: int) -> dict[str, Detector]:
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

    def _train(self, detector: Detector) -> None:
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
