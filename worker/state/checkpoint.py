"""Encodes the part of a processor's state that has changed since the last checkpoint."""

from dataclasses import dataclass, field

from cdm.engine.class_monitors import ChangedState
from cdm.engine.class_state import ClassState
from worker.processor import Processor
from worker.processor.ballot import Ballot, Vote
from worker.reading.shape import Shape
from worker.records.record import timestamp_of
from worker.state.records import (
    BULK_VERSION,
    CHUNK_BYTES,
    DEFAULT_FIELDS,
    MODEL_VERSION,
    PARTS,
    POSITION_KEY,
    RECORD_BYTES,
    VERSION,
    ClassRecord,
    EpochPart,
    KeptRecord,
    Part,
    Position,
    StateChunk,
    chunk_key,
    class_key,
    encode,
    encode_position,
)
from worker.wire.settings import as_stored

Changes = dict[bytes, bytes | None]
# About the size of the records that delete one class.
_TOMBSTONE_BYTES = 200


@dataclass(slots=True)
class Written:
    """What the state topic holds for one class, or for the model, so that only changes need to be written."""

    label: str
    revision: int = -1
    buffer_revision: int = -1
    ballot: Ballot | None = None
    ballot_revision: int = 0
    votes: int = 0
    sizes: dict[Part, int] = field(default_factory=lambda: dict.fromkeys(PARTS, 0))
    chunks: dict[Part, list[bytes]] = field(default_factory=dict)
    """The keys of each part's chunks."""

    def clear(self, changes: Changes, part: Part) -> None:
        changes.update(dict.fromkeys(self.chunks.pop(part, ())))
        self.sizes[part] = 0

    def append(self, changes: Changes, part: Part, data: bytes) -> None:
        for at in range(0, len(data), CHUNK_BYTES):
            key = chunk_key(part, self.sizes[part] + at, self.label)
            changes[key] = encode(StateChunk(VERSION, data[at : at + CHUNK_BYTES]))
            self.chunks.setdefault(part, []).append(key)
        self.sizes[part] += len(data)

    def replace(self, changes: Changes, part: Part, data: bytes) -> None:
        self.clear(changes, part)
        self.append(changes, part, data)


class Checkpointer:
    """Produces a processor's checkpoints.

    Each checkpoint builds on the previous one. If a transaction aborts, discard the checkpointer and restore.
    """

    def __init__(self, processor: Processor, source_id: str) -> None:
        self.processor = processor
        self.written: dict[int, Written] = {}
        """By slot."""
        self.written_model = Written("", revision=0)
        self.stray_keys: list[bytes] = []
        """Keys in the topic that no class refers to. The next checkpoint deletes them."""
        self.position: bytes | None = None
        self._source_id = source_id

    def changes(self) -> list[tuple[bytes, bytes | None]]:
        """Keys and values for the state partition; None deletes. They belong in one transaction.

        The position comes last, so a reader that has met it has a whole checkpoint.
        """
        monitors = self.processor.monitors
        changes: Changes = dict.fromkeys(self.stray_keys)
        for slot in monitors.forgotten:
            if written := self.written.pop(slot, None):
                changes[class_key(written.label)] = None
                for part in PARTS:
                    written.clear(changes, part)
        self.stray_keys, monitors.forgotten = [], []
        for changed in monitors.classes.take_changed():
            self._write_class(changes, changed)
        if monitors.model.monitor and monitors.model.revision != self.written_model.revision:
            self.written_model.revision = monitors.model.revision
            self.written_model.replace(changes, "outcomes", monitors.model.monitor.to_bytes())
        if (position := self._encode_position()) != self.position:
            changes[POSITION_KEY] = self.position = position
        return list(changes.items())

    def pending_bytes(self) -> int:
        """A cheap estimate of the size of what `changes` would return now."""
        monitors = self.processor.monitors
        return monitors.classes.changed_bytes() + _TOMBSTONE_BYTES * len(monitors.forgotten)

    def _write_class(self, changes: Changes, changed: ChangedState) -> None:
        slot, monitors = changed.slot, self.processor.monitors
        state, ballot = monitors.classes.classes[slot], self.processor.shaping.ballots.get(slot)
        if (written := self.written.get(slot)) is None:
            written = self.written[slot] = Written(state.label)
        if written.revision != state.revision:
            written.revision = state.revision
            written.replace(changes, "model", _encode_epoch(state, monitors.shapes[slot]))
        if written.buffer_revision != state.buffer_revision:
            written.buffer_revision = state.buffer_revision
            written.clear(changes, "rows")
        if state.buffer:
            written.append(changes, "rows", bytes(state.buffer[written.sizes["rows"] :]))
        if written.ballot or ballot:
            _write_votes(changes, written, ballot)
        sizes = written.sizes
        record = ClassRecord(
            changed.version,
            changed.counters,
            changed.running,
            (sizes["model"], sizes["rows"], sizes["votes"]),
            ballot is not None,
            changed.recent,
            changed.texts,
            changed.errors,
            changed.window,
            changed.extra,
        )
        value = encode(record)
        if len(value) > RECORD_BYTES:
            written.replace(changes, "bulk", value)
            version = max(changed.version, BULK_VERSION)
            value = encode(ClassRecord(version, b"", b"", (0, 0, 0), False, bulk=len(value)))
        elif sizes["bulk"]:
            written.clear(changes, "bulk")
        changes[class_key(state.label)] = value

    def _encode_position(self) -> bytes:
        processor, classes = self.processor, self.processor.monitors.classes
        settings, outcomes_size = processor.settings, self.written_model.sizes["outcomes"]
        fields = (settings.label_field, settings.features_field)
        position = Position(
            v=MODEL_VERSION if outcomes_size else classes.method.version,
            source=self._source_id,
            group=settings.group_id,
            next_offset=processor.next_offset,
            classes=len(classes.slots),
            counts=processor.counts,
            arl0=settings.arl0,
            method=classes.method,
            fields=None if fields == DEFAULT_FIELDS else fields,
            problems=processor.problems(),
            model=settings.model if settings.model.is_enabled else None,
            outcomes_size=outcomes_size,
        )
        return encode_position(position)


def _encode_epoch(state: ClassState, shape: Shape) -> bytes:
    fitted = (state.vectors()[0].tobytes(), state.notes.encode(), state.reference, state.history())
    return encode(EpochPart(as_stored(state.method), shape.width, shape.names, shape.takes_lists, *fitted))


def _write_votes(changes: Changes, written: Written, ballot: Ballot | None) -> None:
    if ballot is None or ballot is not written.ballot or ballot.revision != written.ballot_revision:
        written.clear(changes, "votes")
        written.ballot, written.votes = ballot, 0
    if ballot is not None:
        written.append(changes, "votes", b"".join(map(_framed, ballot.votes[written.votes :])))
        written.ballot_revision, written.votes = ballot.revision, len(ballot.votes)


def _framed(vote: Vote) -> bytes:
    record = vote.record
    origin = (record.offset(), timestamp_of(record))
    data = encode(KeptRecord(*origin, record.key(), record.value() or b"", *vote.fields, vote.spent))
    return len(data).to_bytes(4, "little") + data


def snapshot(processor: Processor) -> dict[str, object]:
    """The whole state as plain values: equal for two processors that have read the same records."""
    monitors, ballots = processor.monitors, processor.shaping.ballots
    by_label = {
        label: (
            monitors.classes.snapshot(slot),
            monitors.shapes[slot],
            list(map(_framed, ballots[slot].votes)) if slot in ballots else None,
        )
        for label, slot in monitors.classes.slots.items()
    }
    model = monitors.model.monitor and monitors.model.monitor.to_bytes()
    return {
        "next_offset": processor.next_offset,
        "counts": processor.counts,
        "classes": by_label,
        "model": model,
    }
