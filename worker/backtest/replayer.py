"""Replays a history with one ARL0: runs a processor for each partition, and collects what they produce."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from worker.backtest.baselines import BaselineDetectors
from worker.backtest.curves import Curves
from worker.backtest.evidence import EvidenceKeeper
from worker.backtest.misconfiguration import Misconfiguration, topic_misconfigurations
from worker.backtest.outage import despite_outage
from worker.backtest.plan import Plan, Stages
from worker.backtest.reference import TrainingSet
from worker.backtest.result import ClassResult, ReplayResult, Skipped
from worker.backtest.tally import ClassTally, PartitionTally
from worker.backtest.traces import joined_traces
from worker.errors import UserError
from worker.processor import Output, Processor, RecordLike, prepare_thresholds
from worker.tables import TableBatch
from worker.wire.alerts import Alert
from worker.wire.dead_letters import DeadLetter

# A class has not stopped after a gap shorter than these, however regularly its samples came before.
_STOP_OFFSETS, _STOP_MS = 100, 10_000


class Replayer:
    def __init__(self, plan: Plan, arl0: float, training: TrainingSet, stages: Stages) -> None:
        self._plan, self._training = plan, training
        self._settings = plan.settings.model_copy(update={"arl0": arl0})
        self._processors: dict[int, Processor] = {}
        self._tallies: dict[int, PartitionTally] = defaultdict(
            lambda: PartitionTally(plan.settings.alert_on == "errors")
        )
        self._curves: dict[int, Curves] = {}
        self._keeper = EvidenceKeeper(plan.settings.method, training)
        self._alerts: list[Alert] = []
        self._first_letters: dict[str, DeadLetter] = {}
        with stages(f"Computing thresholds for ARL0 {arl0:,.0f}") as progress:
            prepare_thresholds(self._settings, progress)

    def add_records(self, partition: int, records: Sequence[RecordLike]) -> None:
        output = despite_outage(lambda: self._processor(partition).process(records))
        self._take(partition, output, by_row=False)

    def add_rows(self, batch: TableBatch, names: tuple[str, ...] | None) -> None:
        output = self._processor(0).process_rows(
            batch.labels,
            batch.rows,
            names,
            batch.positions,
            batch.times,
            predictions=batch.predictions,
            texts=batch.texts,
        )
        self._take(0, output, by_row=True)

    def check_times(self, lack: str) -> None:
        """Raises UserError if the window is a duration and no sample so far had a time. `lack` says why."""
        method = self._settings.method
        if method.window_ms and {tally.last_time for tally in self._tallies.values()} == {None}:
            raise UserError(
                f"--window {method.window} is a duration, and {lack} to measure it by: "
                "name one with --time-field, or give the window as a count of samples"
            )

    def result(self, baselines: BaselineDetectors | None) -> ReplayResult:
        alerts, arl0 = sorted(self._alerts, key=lambda alert: alert.partition), self._settings.arl0
        detections = baselines.detections(arl0) if baselines else {}
        return ReplayResult(
            arl0, alerts, list(self._classes()), self._curves, detections, self._keeper.evidence
        )

    def skipped(self) -> Skipped:
        skipped = Skipped(first_letters=self._first_letters)
        for processor in self._processors.values():
            skipped.unlabelled += processor.counts.unlabelled
            skipped.unknown_features += processor.counts.unknown_features
            skipped.dead_letters.update(processor.counts.dead_letters)
        return skipped

    def misconfigurations(self) -> list[Misconfiguration]:
        return list(topic_misconfigurations(self._processors))

    def _classes(self) -> Iterator[ClassResult]:
        by_class = defaultdict(list)
        for alert in self._alerts:
            by_class[alert.partition, alert.label].append(alert)
        ends = {partition: tally.last_time for partition, tally in self._tallies.items()}
        for partition, processor in sorted(self._processors.items()):
            indices, curves = (
                {label: i for i, label in enumerate(processor.labels)},
                self._curves.get(partition),
            )
            elsewhere = [end for other, end in ends.items() if other != partition and end is not None]
            # A pushed reference creates its class in every partition, even where no sample of it comes.
            for status in (s for s in processor.status() if s.seen and self._plan.covers(s.label)):
                tally = self._tallies[partition].of(indices[status.label])
                yield ClassResult(
                    partition=partition,
                    status=status,
                    tally=tally,
                    stopped=self._has_stopped(partition, tally, elsewhere),
                    alerts=by_class[partition, status.label],
                    curve=curves.curve(indices[status.label]) if curves else None,
                )

    def _has_stopped(self, partition: int, tally: ClassTally, ends_elsewhere: list[int]) -> bool:
        if tally.offsets.ended_before(self._tallies[partition].last_offset, _STOP_OFFSETS):
            return True
        # A class that is alone in its partition always has the last offset, so compare its last time with
        # the other partitions'. That is meaningless if --to ended each partition at an offset.
        cut_short = self._plan.end is not None and self._plan.end.time is None
        return not cut_short and any(tally.times.ended_before(end, _STOP_MS) for end in ends_elsewhere)

    def _processor(self, partition: int) -> Processor:
        if partition not in self._processors:
            self._processors[partition] = Processor(self._settings, partition, trace=True)
            for refused in self._processors[partition].process(self._training.records).dead_letters:
                raise UserError(f"--reference: {refused.detail}")
        return self._processors[partition]

    def _take(self, partition: int, output: Output, by_row: bool) -> None:
        self._alerts += [alert for alert in output.alerts if self._plan.covers(alert.label)]
        for letter in output.dead_letters:
            self._first_letters.setdefault(letter.reason, letter)
        for traced in joined_traces(output):
            events = self._tallies[partition].add(traced)
            if self._plan.curves:
                if partition not in self._curves:
                    self._curves[partition] = Curves(by_row, as_ratio=self._plan.has_several_parts)
                covered = np.array(list(map(self._plan.covers, self._processors[partition].labels)))
                chosen = covered[traced.trace.classes]
                self._curves[partition].add(traced.trace, chosen, events)
                self._keeper.add(partition, traced, events, chosen)
