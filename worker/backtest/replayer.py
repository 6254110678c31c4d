"""Replays a history with one ARL0: runs a processor for each partition, and collects what they produce."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from cdm.labels import is_unlabelled_key
from cdm.model.status import ModelStatus
from cdm.samples import Outcomes, SampleBatch
from cdm.status import mark_stopped
from worker.backtest.baselines import BaselineDetectors
from worker.backtest.curves import Curves
from worker.backtest.evidence import EvidenceKeeper
from worker.backtest.misconfiguration import Misconfiguration, processor_misconfigurations
from worker.backtest.outage import despite_outage
from worker.backtest.plan import Plan, Stages
from worker.backtest.reference import TrainingSet
from worker.backtest.result import MODEL_KINDS, ClassResult, ModelResult, ReplayResult, Skipped
from worker.backtest.tally import PartitionTally
from worker.backtest.traces import joined_traces
from worker.errors import UserError
from worker.processor import Output, Processor, RecordLike, prepare_thresholds
from worker.processor.model_runner import ModelRunner
from worker.wire.alerts import Alert
from worker.wire.dead_letters import DeadLetter


class Replayer:
    def __init__(self, plan: Plan, arl0: float, training: TrainingSet, stages: Stages) -> None:
        self._plan, self._training = plan, training
        self._settings = plan.settings.model_copy(update={"arl0": arl0})
        self._processors: dict[int, Processor] = {}
        self._tallies: dict[int, PartitionTally] = defaultdict(
            lambda: PartitionTally(plan.settings.alert_on == "errors")
        )
        self._model = ModelRunner(self._settings)
        self._curves: dict[int, Curves] = {}
        self._keeper = EvidenceKeeper(plan.settings.method, training)
        self._alerts: list[Alert] = []
        self._first_letters: dict[str, DeadLetter] = {}
        with stages(f"Computing thresholds for ARL0 {arl0:,.0f}") as progress:
            prepare_thresholds(self._settings, progress)

    @property
    def model_status(self) -> ModelStatus | None:
        """None until outcomes have come, in outcome records or through `add_outcomes`."""
        runners = [*(processor.monitors.model for processor in self._processors.values()), self._model]
        return next(filter(None, (runner.status() for runner in runners)), None)

    @property
    def labelled_samples(self) -> int:
        statuses = (status for processor in self._processors.values() for status in processor.status())
        return sum(status.seen for status in statuses if not is_unlabelled_key(status.label))

    def add_records(self, partition: int, records: Sequence[RecordLike]) -> None:
        self._take(partition, despite_outage(lambda: self._processor(partition).process(records)))

    def add_rows(self, batch: SampleBatch, unplaced: Sequence[str]) -> None:
        """Monitors a table's rows as the samples of partition 0, with `Processor.process_rows`."""
        self._take(0, self._processor(0).process_rows(batch, unplaced))

    def add_outcomes(self, outcomes: Outcomes) -> None:
        """Runs the model monitor, for a history that has no outcome records."""
        self._alerts += self._model.update(outcomes)

    def check_times(self, lack: str) -> None:
        """Raises UserError if the window is a duration and no sample so far had a time. `lack` says why."""
        method = self._settings.method
        if method.window_ms and {tally.span for tally in self._tallies.values()} == {None}:
            raise UserError(
                f"--window {method.window} is a duration, and {lack} to measure it by: "
                "name one with --time-field, or give the window as a count of samples"
            )

    def result(self, baselines: BaselineDetectors | None) -> ReplayResult:
        arl0, classes, covers = self._settings.arl0, list(self._classes()), self._plan.covers
        labelled = [found for found in classes if not is_unlabelled_key(found.status.label)]
        label_counts: Counter[str] = Counter()
        for found in labelled:
            label_counts[found.status.label] += found.status.seen
        spans = [tally.span for tally in self._tallies.values() if tally.span]
        return ReplayResult(
            arl0=arl0,
            alerts=sorted(
                (a for a in self._alerts if covers(a.label)), key=lambda a: (a.partition, a.offset)
            ),
            model=ModelResult(
                label_counts,
                predicted=sum(found.tally.predicted for found in labelled),
                wrong=sum(found.tally.wrong for found in labelled),
                budgets_spent=sum(alert.kind == "budget" for alert in self._alerts),
                status=self.model_status,
            ),
            classes=[found for found in classes if covers(found.status.label)],
            span=(min(first for first, _ in spans), max(last for _, last in spans)) if spans else None,
            baselines=baselines.detections(arl0) if baselines else {},
            curves=self._curves,
            evidence=self._keeper.evidence,
        )

    def skipped(self) -> Skipped:
        skipped = Skipped(first_letters=self._first_letters)
        for processor in self._processors.values():
            skipped.unlabelled += processor.counts.unlabelled
            skipped.unknown_features += processor.counts.unknown_features
            skipped.dead_letters.update(processor.counts.dead_letters)
        return skipped

    def misconfigurations(self) -> list[Misconfiguration]:
        return list(processor_misconfigurations(self._processors))

    def _classes(self) -> Iterator[ClassResult]:
        by_class = defaultdict(list)
        for alert in self._alerts:
            if alert.kind not in MODEL_KINDS:
                by_class[alert.partition, alert.label].append(alert)
        # A class that is alone in its partition can be seen to stop only from the other partitions' times.
        # Those say nothing if --to ended each partition at an offset.
        cut_short = self._plan.end is not None and self._plan.end.time is None
        ends = [tally.span[1] for tally in self._tallies.values() if tally.span and not cut_short]
        for partition, processor in sorted(self._processors.items()):
            indices = {label: index for index, label in enumerate(processor.labels)}
            tallies, curves = self._tallies[partition], self._curves.get(partition)
            # A pushed reference creates its class in every partition, even where no sample of it comes.
            for status in mark_stopped([s for s in processor.status() if s.seen], max(ends, default=0)):
                tally = tallies.of(indices[status.label])
                yield ClassResult(
                    partition=partition,
                    status=status,
                    tally=tally,
                    stopped=status.stopped or tally.arrivals.ended_before(tallies.last_offset),
                    alerts=by_class[partition, status.label],
                    curve=curves.curve(indices[status.label]) if curves else None,
                )

    def _processor(self, partition: int) -> Processor:
        if partition not in self._processors:
            self._processors[partition] = Processor(self._settings, partition, trace=True)
            for refused in self._processors[partition].process(self._training.records).dead_letters:
                raise UserError(f"--reference: {refused.detail}")
        return self._processors[partition]

    def _take(self, partition: int, output: Output) -> None:
        self._alerts += output.alerts
        for letter in output.dead_letters:
            self._first_letters.setdefault(letter.reason, letter)
        for traced in joined_traces(output):
            numbers = self._tallies[partition].add(traced)
            if self._plan.curves:
                labels, classes = self._processors[partition].labels, traced.trace.classes
                chosen = np.array(list(map(self._plan.covers, labels)))[classes]
                labelled = ~np.array(list(map(is_unlabelled_key, labels)))[classes]
                self._curves.setdefault(partition, Curves()).add(
                    traced.trace, traced.errors, chosen, labelled
                )
                self._keeper.add(partition, traced, numbers, chosen)
