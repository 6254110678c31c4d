"""The monitors of one partition, and the alerts and dead letters that its records have produced."""

from collections.abc import Callable, Sequence

import numpy as np

from cdm.drift import Drift
from cdm.engine.class_monitors import ClassMonitors
from cdm.engine.loop import TRACE, EngineBatch
from cdm.status import ClassStatus
from cdm.times import NO_TIME
from worker.processor.model_runner import MODEL_PROBLEMS, ModelRunner
from worker.processor.new_classes import FEW_SAMPLES, NewClasses
from worker.processor.output import Counts, Output, Trace, Traced
from worker.reading import Diagnosis, Problem
from worker.reading.shape import Shape
from worker.records.limits import MAX_CLASSES
from worker.records.record import RecordLike
from worker.records.refusal import Refusal
from worker.settings import Settings
from worker.wire.alerts import make_alert
from worker.wire.dead_letters import make_dead_letter
from worker.wire.outcomes import decode_outcomes

CLASS_LIMIT = "class_limit"
MONITOR_PROBLEMS = (CLASS_LIMIT, *MODEL_PROBLEMS)
"""The kinds of `PartitionMonitors.problems`."""


class PartitionMonitors:
    """Runs samples through the engine, and collects the output. A class is known by its slot in `classes`."""

    def __init__(self, settings: Settings, partition: int, trace: bool, diagnosis: Diagnosis) -> None:
        self.diagnosis = diagnosis
        self.classes = ClassMonitors(settings.method, settings.arl0)
        self.shapes: dict[int, Shape] = {}
        self.new_classes = NewClasses(self.classes, partition)
        self.model = ModelRunner(settings, partition)
        self.forgotten: list[int] = []
        """The slots of the classes that were forgotten since the last checkpoint."""
        self.labels: list[str] = []
        """With `trace`, the label of each slot. A class that is forgotten and returns gets a second slot."""
        self.counts = Counts()
        self.output = Output()
        self.settings, self._partition, self._trace = settings, partition, trace

    def check_room(self) -> None:
        """Raises Refusal if no record may open another class. All earlier samples must have been run."""
        if self.new_classes.is_full:
            raise self._no_room()

    def slot_for(self, label: str, shape: Shape) -> int:
        """The slot of the class. If the class is new, it is created with `shape`."""
        if label not in self.classes.slots:
            if len(self.classes.slots) >= MAX_CLASSES:
                raise self._no_room()
            slot = self.classes.add(label, shape.width, shape.names)
            self.shapes[slot] = shape
            self.new_classes.measure(slot)
            if self._trace:
                self.labels.append(label)
        return self.classes.slots[label]

    def ballot_changed(self, slot: int, nbytes: int) -> None:
        """Notes that the class's ballot must be checkpointed, and now holds `nbytes`."""
        self.classes.mark_changed(slot)
        self.new_classes.measure(slot, nbytes)

    def forget(self, labels: Sequence[str]) -> None:
        """Drops these classes and their state."""
        # A trace numbers the classes by slot, so there a slot must never pass to another class.
        for slot in self.classes.forget(labels, reuse_slots=not self._trace).values():
            del self.shapes[slot]
            self.new_classes.measure(slot)
            self.forgotten.append(slot)

    def run(
        self,
        batch: EngineBatch,
        *,
        row_of: Callable[[int], int] | None = None,
        annotate: Callable[[Drift], Drift] | None = None,
    ) -> None:
        """Monitors a batch of samples.

        `row_of` maps an index in the batch to the sample's number within its record, which is otherwise 0.
        `annotate` adds to a drift what only the records can tell, such as the model's version.
        """
        size = len(batch.slots)
        trace = np.zeros(size if self._trace else 0, TRACE)
        raised = {}
        for drift in self.classes.update(batch, trace):
            timestamp = int(batch.times[drift.index])
            raised[drift.index] = alert = make_alert(
                annotate(drift) if annotate else drift,
                arl0=self.settings.arl0,
                topic=self.settings.samples_topic,
                partition=self._partition,
                offset=int(batch.positions[drift.index]),
                row=row_of(drift.index) if row_of else 0,
                timestamp=None if timestamp == NO_TIME else timestamp,
            )
            self.output.alerts.append(alert)
            self.counts.alerts += 1
        self.counts.samples += size
        if self.new_classes.sizes:
            self.new_classes.measure_after_samples(batch.slots.tolist())
        if self._trace:
            columns = (trace["phase"], trace["statistic"], trace["threshold"], trace["shift"])
            self.output.traces.append(Trace(batch.slots, batch.positions, batch.times, *columns))
            shapes = {slot: self.shapes[slot] for slot in set(batch.slots.tolist())}
            self.output.traced.append(Traced(batch, shapes, raised))

    def run_outcomes(self, record: RecordLike) -> None:
        """Gives an outcome record to the model monitor, if the settings ask for one. Raises Refusal."""
        if self.settings.model.is_enabled:
            alerts = self.model.update(decode_outcomes(record.value(), record.offset()))
            self.output.alerts += alerts
            self.counts.alerts += len(alerts)

    def refuse(self, record: RecordLike, refusal: Refusal) -> None:
        """Turns a record into a dead letter."""
        self.diagnosis.note(record, refusal)
        letter = make_dead_letter(
            record, refusal, topic=self.settings.samples_topic, partition=self._partition
        )
        self.output.dead_letters.append(letter)
        self.counts.dead_letters[letter.reason] = self.counts.dead_letters.get(letter.reason, 0) + 1

    def take_output(self) -> Output:
        output, self.output = self.output, Output()
        return output

    def statuses(self) -> list[ClassStatus]:
        """The status of every class, sorted by label."""
        brief = self.new_classes.brief_statuses()
        others = self.classes.statuses([slot for slot in self.classes.classes if slot not in brief])
        return sorted([*others, *brief.values()], key=lambda status: status.label)

    def problems(self) -> list[Problem]:
        """What keeps new classes, or the model, from being monitored."""
        is_full = self.new_classes.is_full or len(self.classes.slots) >= MAX_CLASSES
        own = [Problem(CLASS_LIMIT, "label_field", str(self._no_room()))] if is_full else []
        return own + self.model.problems()

    def _no_room(self) -> Refusal:
        cause = (
            f"classes with fewer than {FEW_SAMPLES} samples fill the {self.new_classes.limit / 2**20:.3g} "
            "MiB that the partition has for them"
            if self.new_classes.is_full
            else f"the partition already has {MAX_CLASSES} classes"
        )
        return Refusal(
            "too_many_classes",
            f"{cause}, so new classes are refused. The label may be an id: check CDM_LABEL_FIELD or "
            f"--label-field (now {self.settings.label_field!r}), and that of `cdm ingest` if it writes the "
            "samples. Then run `cdm forget --unfinished`",
        )
