"""The monitors of one partition, and the alerts and dead letters that its records have produced."""

from collections.abc import Callable

import numpy as np

from cdm.arrays import Floats
from cdm.drift import Drift
from cdm.engine.class_monitors import ClassMonitors
from cdm.engine.loop import TRACE, EngineBatch
from cdm.times import NO_TIME
from worker.processor.output import Counts, Output, Trace, Traced
from worker.reading import Diagnosis
from worker.reading.mapping.reading import Reading
from worker.reading.shape import Shape
from worker.records.limits import MAX_CLASSES
from worker.records.record import RecordLike
from worker.records.refusal import Refusal
from worker.settings import Settings
from worker.wire.alerts import make_alert
from worker.wire.dead_letters import make_dead_letter


class PartitionMonitors:
    """Runs samples through the engine, and collects the output. A class is known by its slot in `classes`."""

    def __init__(self, settings: Settings, partition: int, trace: bool, diagnosis: Diagnosis) -> None:
        self.diagnosis = diagnosis
        self.classes = self.bank = ClassMonitors(settings.method, settings.arl0)
        self.shapes: dict[int, Shape] = {}
        self.counts = Counts()
        self.output = Output()
        self.settings, self._partition, self._trace = settings, partition, trace

    def slot_for(self, label: str, shape: Shape) -> int:
        """The slot of the class. If the class is new, it is created with `shape`."""
        if label not in self.classes.slots:
            if len(self.classes.slots) >= MAX_CLASSES:
                raise Refusal("too_many_classes", f"the partition already has {MAX_CLASSES} classes")
            self.shapes[self.classes.add(label, shape.width, shape.names)] = shape
        return self.classes.slots[label]

    def run(
        self,
        batch: EngineBatch,
        *,
        one_record: bool = False,
        annotate: Callable[[Drift], Drift] | None = None,
    ) -> None:
        """Monitors a batch whose samples came in one record each or, with `one_record`, all in the same.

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
                row=drift.index if one_record else 0,
                timestamp=None if timestamp == NO_TIME else timestamp,
            )
            self.output.alerts.append(alert)
            self.counts.alerts += 1
        self.counts.samples += size
        if self._trace:
            columns = (trace["phase"], trace["statistic"], trace["threshold"])
            self.output.traces.append(Trace(batch.slots, batch.positions, batch.times, *columns))
            shapes = {slot: self.shapes[slot] for slot in set(batch.slots.tolist())}
            self.output.traced.append(Traced(batch, shapes, raised))

    def run_record(self, offset: int, slot: int, rows: Floats, reading: Reading) -> None:
        """Monitors all the samples of one record. `rows` are the reading's, in the class's columns."""
        slots, offsets, times = (np.full(len(rows), n) for n in (slot, offset, reading.time))
        starts = np.arange(0, rows.size, rows.shape[1])
        batch = EngineBatch(slots, starts, rows.ravel(), offsets, times, reading.errors(), reading.texts)
        self.run(batch, one_record=True)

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
