"""One ARL0's pass over the history: a processor for each partition, and a tally of what they put out."""

from collections import Counter, defaultdict
from collections.abc import Sequence

import numpy as np

from worker.backtest.curves import Curves
from worker.backtest.plan import Plan, Stages
from worker.backtest.reference import TrainingSet
from worker.backtest.result import ClassResult, Outcome, Skipped
from worker.backtest.rivals import Rivals
from worker.errors import UserError
from worker.processor import Output, Processor, RecordLike, Trace, prepare_thresholds
from worker.tables import Batch
from worker.wire.alerts import Alert
from worker.wire.dead_letters import DeadLetter


class Trial:
    def __init__(self, plan: Plan, arl0: float, training: TrainingSet, stages: Stages) -> None:
        self._plan, self._training = plan, training
        self._settings = plan.settings.model_copy(update={"arl0": arl0})
        self._processors: dict[int, Processor] = {}
        self._monitored: dict[int, Counter[int]] = defaultdict(Counter)
        self._curves: dict[int, Curves] = {}
        self._alerts: list[Alert] = []
        self._first_letters: dict[str, DeadLetter] = {}
        with stages(f"Computing thresholds for ARL0 {arl0:,.0f}") as progress:
            prepare_thresholds(self._settings, progress)

    def add_records(self, partition: int, records: Sequence[RecordLike]) -> None:
        self._tally(partition, self._processor(partition).process(records), by_row=False)

    def add_rows(self, batch: Batch, names: tuple[str, ...] | None) -> None:
        output = self._processor(0).process_rows(
            batch.labels, batch.rows, names, batch.numbers, batch.timestamps
        )
        self._tally(0, output, by_row=True)

    def outcome(self, rivals: Rivals | None) -> Outcome:
        alerts = sorted(self._alerts, key=lambda alert: alert.partition)
        by_class = defaultdict(list)
        for alert in alerts:
            by_class[alert.partition, alert.label].append(alert)
        classes = []
        for partition, processor in sorted(self._processors.items()):
            indices, curves = (
                {label: i for i, label in enumerate(processor.labels)},
                self._curves.get(partition),
            )
            # A reference goes to every partition, and makes a monitor even where its class never comes.
            for status in (s for s in processor.status() if s.seen and self._plan.covers(s.label)):
                index = indices[status.label]
                monitored, curve = self._monitored[partition][index], curves.curve(index) if curves else None
                classes.append(
                    ClassResult(partition, status, monitored, by_class[partition, status.label], curve)
                )
        arl0 = self._settings.arl0
        return Outcome(arl0, alerts, classes, self._curves, rivals.alarms(arl0) if rivals else {})

    def skipped(self) -> Skipped:
        skipped = Skipped(first_letters=self._first_letters)
        for processor in self._processors.values():
            skipped.unlabelled += processor.counts.unlabelled
            skipped.unknown_features += processor.counts.unknown_features
            skipped.dead_letters.update(processor.counts.dead_letters)
        return skipped

    def _processor(self, partition: int) -> Processor:
        if partition not in self._processors:
            self._processors[partition] = Processor(self._settings, partition, trace=True)
            for refused in self._processors[partition].process(self._training.records).dead_letters:
                raise UserError(f"--reference: {refused.detail}")
        return self._processors[partition]

    def _tally(self, partition: int, output: Output, by_row: bool) -> None:
        self._alerts += [alert for alert in output.alerts if self._plan.covers(alert.label)]
        for letter in output.dead_letters:
            self._first_letters.setdefault(letter.reason, letter)
        if not any(len(trace.classes) for trace in output.traces):
            return
        trace = Trace(*map(np.concatenate, zip(*output.traces, strict=True)))
        indices, counts = np.unique(trace.classes[trace.thresholds > 0], return_counts=True)
        self._monitored[partition].update(dict(zip(indices.tolist(), counts.tolist(), strict=True)))
        if self._plan.curves:
            if partition not in self._curves:
                self._curves[partition] = Curves(by_row, as_ratio=self._settings.detector == "combined")
            covered = np.array(list(map(self._plan.covers, self._processors[partition].labels)))
            self._curves[partition].add(trace, covered[trace.classes])
