"""Builds a processor from a state partition's records."""

from cdm.engine.snapshot import ClassSnapshot
from worker.processor import Processor, Record
from worker.processor.ballot import MOST_VOTES, Ballot, Vote
from worker.processor.votes import kept_samples
from worker.reading.shape import Shape
from worker.records.refusal import checked_label
from worker.settings import Settings
from worker.state.checkpoint import Checkpointer, Written
from worker.state.records import (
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
    class_key,
    decode_content,
    decode_position,
    decode_value,
)
from worker.wire.samples import checked_names

_CLASS = class_key("")


class StateDecoder:
    """Call `add` with every committed record of one state partition, in order, and then call `finish`."""

    def __init__(self, settings: Settings, partition: int) -> None:
        self._settings, self._partition = settings, partition
        self._live: dict[bytes, bytes] = {}
        self._shapes: dict[Shape, Shape] = {}

    def add(self, key: bytes | None, value: bytes | None) -> None:
        # Only the last value of a key is decoded, so a log that is not yet compacted costs little more.
        if value is None:
            self._live.pop(key or b"", None)
        else:
            self._live[key or b""] = value

    @property
    def position(self) -> Position | None:
        """The last checkpoint's position record, or None if the partition has no state."""
        return decode_position(self._live[POSITION_KEY]) if POSITION_KEY in self._live else None

    @property
    def source_id(self) -> str | None:
        return position.source if (position := self.position) else None

    def finish(self, source_id: str) -> Checkpointer:
        """Restores the processor, without its thresholds, and returns its checkpointer. Raises StateError."""
        checkpointer = Checkpointer(Processor(self._settings, self._partition), source_id)
        position, processor = self.position, checkpointer.processor
        checkpointer.position = self._live.pop(POSITION_KEY, None)
        keys = [key for key in self._live if key.startswith(_CLASS)]
        for key in keys:
            try:
                self._restore_class(checkpointer, key)
            except ValueError as error:
                raise self._damaged(f"record {key[:300]!r}: {str(error)[:300]}") from None
        if len(keys) != (position.classes if position else 0):
            raise self._damaged("it has lost its position or some of its classes")
        for key in self._live:
            if key.split(b"/")[0].decode(errors="replace") not in PARTS:
                raise self._damaged(f"the key {key[:300]!r} is not one that a worker writes")
        # A chunk is left over if compaction removed its tombstone before this reader got that far.
        checkpointer.stray_keys = list(self._live)
        if position:
            processor.next_offset, processor.monitors.counts = position.next_offset, position.counts
            processor.diagnosis.inherited = position.problems
        return checkpointer

    def _restore_class(self, checkpointer: Checkpointer, key: bytes) -> None:
        processor, label = checkpointer.processor, key.removeprefix(_CLASS).decode()
        running = decode_value(self._live.pop(key), ClassRecord)
        if checked_label(label) != label:
            raise ValueError("the label is not canonical")
        written = Written(key, sizes=[*running.sizes, running.bulk])
        if running.bulk:
            running = decode_value(self._part(written, "bulk", label), ClassRecord)
            written.sizes[:-1] = running.sizes
        content, rows, votes = (self._part(written, part, label) for part in PARTS[:-1])
        model = decode_content(content, EpochPart)
        shape = self._shape(model)
        snapshot = ClassSnapshot(
            label,
            model.method,
            model.width,
            counters=running.counters,
            model=model.model,
            running=running.running,
            buffer=rows,
            notes=model.notes,
            recent=running.recent,
            texts=running.texts,
            errors=running.errors,
            window=running.window,
            reference=model.reference,
        )
        slot = processor.monitors.classes.restore(snapshot, shape.names)
        processor.monitors.shapes[slot], checkpointer.written[slot] = shape, written
        state = processor.monitors.classes.members[slot]
        written.version = state.method.version
        written.revision, written.buffer_revision = state.revision, state.buffer_revision
        if running.voting:
            processor.shaping.ballots[slot] = written.ballot = _ballot(votes, shape)
            written.votes = len(written.ballot.votes)

    def _part(self, written: Written, part: Part, label: str) -> bytes:
        data, size = bytearray(), written.sizes[PARTS.index(part)]
        while len(data) < size:
            key = chunk_key(part, len(data), label)
            if key not in self._live:
                raise ValueError(f"{key!r} is missing")
            data += decode_value(self._live.pop(key), StateChunk).data
            written.chunks.setdefault(part, []).append(key)
        if len(data) > size:
            raise ValueError(f"its {part} is longer than it says")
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
