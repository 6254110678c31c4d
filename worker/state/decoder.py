"""Builds a processor from a state partition's records."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

from cdm.engine.snapshot import ClassSnapshot
from cdm.model import ModelMonitor
from worker.processor import Processor, Record
from worker.processor.ballot import MOST_VOTES, Ballot, Vote
from worker.processor.model_runner import NO_OUTCOMES
from worker.processor.monitors import MONITOR_PROBLEMS
from worker.processor.votes import kept_samples
from worker.reading.mapping.features import checked_names
from worker.reading.shape import Shape
from worker.records.refusal import checked_label
from worker.settings import Settings
from worker.state.checkpoint import Checkpointer, Written
from worker.state.records import (
    CLASS_PREFIX,
    PARTS,
    POSITION_KEY,
    ClassRecord,
    EpochPart,
    KeptRecord,
    Part,
    Position,
    StateChunk,
    StateError,
    chunk_key,
    decode_content,
    decode_position,
    decode_value,
)

_FIRST_READING_BYTES = 64 * 2**20


class StoredClass(NamedTuple):
    """A class's records, decoded, except for its rows and votes."""

    written: Written
    record: ClassRecord
    epoch: EpochPart

    def snapshot(self, rows: bytes) -> ClassSnapshot:
        record, epoch = self.record, self.epoch
        return ClassSnapshot(
            self.written.label,
            epoch.method,
            epoch.width,
            counters=record.counters,
            model=epoch.model,
            running=record.running,
            buffer=rows,
            notes=epoch.notes,
            recent=record.recent,
            texts=record.texts,
            errors=record.errors,
            window=record.window,
            reference=epoch.reference,
            extra=record.extra,
            history=epoch.history,
        )


class StateDecoder:
    """Call `add` with every committed record of one state partition, in order, and then call `finish`."""

    def __init__(self, settings: Settings, partition: int) -> None:
        self._settings, self._partition = settings, partition
        self._live: dict[bytes, bytes] = {}
        self._shapes: dict[Shape, Shape] = {}
        self._last_epoch: tuple[bytes, EpochPart] | None = None

    def add(self, key: bytes | None, value: bytes | None) -> None:
        # Only the last value of a key is decoded, so a log that is not yet compacted costs little more.
        if value is None:
            self._live.pop(key or b"", None)
        else:
            self._live[key or b""] = value

    def load(self, read: Callable[[], Iterable[tuple[bytes | None, bytes | None]]]) -> None:
        """Adds all the records that `read` yields, holding few of the values that later records delete.

        A log that is not compacted yet can hold far more forgotten classes than fit in memory. So once the
        values pass a limit, only keys are noted, and a second reading fetches the values that are still live.
        """
        size, postponed = 0, set[bytes]()
        for key, value in read():
            key = key or b""
            size -= len(self._live.get(key, b""))
            postponed.discard(key)
            if value is not None and size + len(value) > _FIRST_READING_BYTES:
                postponed.add(key)
                value = b""  # keeps the key's place in the order
            size += len(value or b"")
            self.add(key, value)
        for key, value in read() if postponed else ():
            if value is not None and (key or b"") in postponed:
                self.add(key, value)

    @property
    def position(self) -> Position | None:
        """The last checkpoint's position record, or None if the partition has no state."""
        return decode_position(self._live[POSITION_KEY]) if POSITION_KEY in self._live else None

    def finish(self, source_id: str) -> Checkpointer:
        """Restores the processor, without its thresholds, and returns its checkpointer. Raises StateError."""
        checkpointer = Checkpointer(Processor(self._settings, self._partition), source_id)
        position, processor = self.position, checkpointer.processor
        checkpointer.position = self._live.pop(POSITION_KEY, None)
        keys = [key for key in self._live if key.startswith(CLASS_PREFIX)]
        for key in keys:
            try:
                self._restore_class(checkpointer, self._read_class(key))
            except ValueError as error:
                raise self._damaged(f"record {key[:300]!r}: {str(error)[:300]}") from None
        if len(keys) != (position.classes if position else 0):
            raise self._damaged("it has lost its position or some of its classes")
        if position:
            processor.next_offset, processor.monitors.counts = position.next_offset, position.counts
            processor.diagnosis.inherited = [p for p in position.problems if p.kind not in MONITOR_PROBLEMS]
            self._restore_model(checkpointer, position)
        for key in self._live:
            if key.split(b"/")[0].decode(errors="replace") not in PARTS:
                raise self._damaged(f"the key {key[:300]!r} is not one that a worker writes")
        # A chunk is left over if compaction removed its tombstone before this reader got that far.
        checkpointer.stray_keys = list(self._live)
        return checkpointer

    def _restore_model(self, checkpointer: Checkpointer, position: Position) -> None:
        """If the settings no longer ask for the model monitor, its chunks are left over, and get deleted."""
        settings, model = self._settings.model, checkpointer.processor.monitors.model
        if not settings.is_enabled:
            return
        model.lacks_outcomes = any(problem.kind == NO_OUTCOMES for problem in position.problems)
        if position.outcomes_size:
            try:
                data = self._part(checkpointer.written_model, "outcomes", position.outcomes_size)
                model.monitor = ModelMonitor.from_bytes(data, settings)
            except ValueError as error:
                raise self._damaged(f"the model monitor: {str(error)[:300]}") from None

    def _read_class(self, key: bytes) -> StoredClass:
        written = Written(key.removeprefix(CLASS_PREFIX).decode())
        if checked_label(written.label) != written.label:
            raise ValueError("the label is not canonical")
        record = decode_value(self._live.pop(key), ClassRecord)
        if record.bulk:
            record = decode_value(self._part(written, "bulk", record.bulk), ClassRecord)
        return StoredClass(written, record, self._epoch(self._part(written, "model", record.sizes[0])))

    def _epoch(self, data: bytes) -> EpochPart:
        """Classes that are learning mostly have the same bytes here, so the last result is reused."""
        if self._last_epoch is None or self._last_epoch[0] != data:
            self._last_epoch = data, decode_content(data, EpochPart)
        return self._last_epoch[1]

    def _restore_class(self, checkpointer: Checkpointer, stored: StoredClass) -> None:
        (written, record, epoch), processor = stored, checkpointer.processor
        monitors, shape = processor.monitors, self._shape(epoch)
        rows = self._part(written, "rows", record.sizes[1])
        slot = monitors.classes.restore(stored.snapshot(rows), shape.names)
        monitors.shapes[slot], checkpointer.written[slot] = shape, written
        state = monitors.classes.classes[slot]
        written.revision, written.buffer_revision = state.revision, state.buffer_revision
        if record.voting:
            ballot = _ballot(self._part(written, "votes", record.sizes[2]), shape)
            processor.shaping.ballots[slot] = written.ballot = ballot
            written.votes = len(ballot.votes)
        monitors.new_classes.measure(slot, written.ballot.nbytes if written.ballot else 0)

    def _part(self, written: Written, part: Part, size: int) -> bytes:
        """Takes a part's chunks out of the records, notes them in `written`, and returns them joined."""
        data = bytearray()
        while len(data) < size:
            key = chunk_key(part, len(data), written.label)
            if key not in self._live:
                raise ValueError(f"{key!r} is missing")
            data += decode_value(self._live.pop(key), StateChunk).data
            written.chunks.setdefault(part, []).append(key)
        if len(data) > size:
            raise ValueError(f"its {part} is longer than it says")
        written.sizes[part] = size
        return bytes(data)

    def _shape(self, model: EpochPart) -> Shape:
        """The model's shape. Equal shapes share one object, as names can take more memory than a model."""
        shape = Shape(model.width, model.names, model.takes_lists)
        if (
            shape not in self._shapes
            and shape.names is not None
            and len(checked_names(shape.names)) != shape.width
        ):
            raise ValueError("the names do not match the feature count")
        return self._shapes.setdefault(shape, shape)

    def _damaged(self, cause: str) -> StateError:
        return StateError(
            f"partition {self._partition} of {self._settings.state_topic} is damaged, or no worker's "
            f"state: {cause}. To start afresh, use a new state topic and group id"
        )


def _ballot(data: bytes, shape: Shape) -> Ballot:
    ballot, at = Ballot(), 0
    while at < len(data):
        end = at + 4 + int.from_bytes(data[at : at + 4], "little")
        kept, at = decode_content(data[at + 4 : end], KeptRecord), end
        samples = kept_samples(kept.value, kept.key, kept.label_field, kept.features_field)
        if not samples.rows.size or len(ballot.votes) == MOST_VOTES:
            raise ValueError("its kept records are no ballot")
        record = Record(kept.value, kept.key, None, kept.offset, kept.timestamp)
        ballot.add(Vote(record, samples, (kept.label_field, kept.features_field), kept.spent))
    if ballot.leader not in (None, shape):
        raise ValueError("its kept records have another shape than the class")
    return ballot
