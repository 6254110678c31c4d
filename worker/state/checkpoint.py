"""Encodes the part of a processor's state that has changed since the last checkpoint."""

from dataclasses import dataclass, field

from cdm.engine.class_state import ClassState
from worker.processor import Processor
from worker.processor.ballot import Ballot, Vote
from worker.records.record import timestamp_of
from worker.state.records import (
    CHUNK_BYTES,
    NEWEST,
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
)
from worker.wire.settings import as_stored

Changes = dict[bytes, bytes | None]


@dataclass(slots=True)
class Written:
    """What the state topic holds for one class, so that only changes need to be written."""

    key: bytes
    version: int = VERSION
    revision: int = -1
    buffer_revision: int = -1
    ballot: Ballot | None = None
    ballot_revision: int = 0
    votes: int = 0
    sizes: list[int] = field(default_factory=lambda: [0] * len(PARTS))
    chunks: dict[Part, list[bytes]] = field(default_factory=dict)
    """The keys of each part's chunks."""


class Checkpointer:
    """Produces a processor's checkpoints.

    Each checkpoint builds on the previous one. If a transaction aborts, discard the checkpointer and restore.
    """

    def __init__(self, processor: Processor, source_id: str) -> None:
        self.processor = processor
        self.written: dict[int, Written] = {}
        self.stray_keys: list[bytes] = []
        """Keys in the topic that no class refers to. The next checkpoint deletes them."""
        self.position: bytes | None = None
        self._source_id = source_id

    def changes(self) -> list[tuple[bytes, bytes | None]]:
        """Keys and values for the state partition; None deletes. They belong in one transaction.

        The position comes last, so a reader that has met it has a whole checkpoint.
        """
        changes: Changes = dict.fromkeys(self.stray_keys)
        self.stray_keys = []
        classes, ballots = self.processor.monitors.classes, self.processor.shaping.ballots
        for slot, counters, running, recent, texts, errors, window in classes.take_changed():
            state, written = classes.members[slot], self.written.get(slot)
            if written is None:
                written = self.written[slot] = Written(class_key(state.label))
            if written.revision != state.revision:
                self._write_model(changes, slot, written)
            if written.buffer_revision != state.buffer_revision or state.buffer:
                _write_rows(changes, state, written)
            if written.ballot or slot in ballots:
                self._write_votes(changes, state.label, written, ballots.get(slot))
            sizes = written.sizes
            version, strings = NEWEST if errors else written.version, (sizes[0], sizes[1], sizes[2])
            record = ClassRecord(
                version, counters, running, strings, slot in ballots, recent, texts, errors, window
            )
            changes[written.key] = value = encode(record)
            if len(value) > RECORD_BYTES or sizes[-1]:
                _write_bulk(changes, state.label, written, value)
        if (position := self._encode_position()) != self.position:
            changes[POSITION_KEY] = self.position = position
        return list(changes.items())

    def pending_bytes(self) -> int:
        """A cheap estimate of the size of what `changes` would return now."""
        return self.processor.monitors.classes.changed_bytes()

    def _write_model(self, changes: Changes, slot: int, written: Written) -> None:
        monitors = self.processor.monitors
        state, shape = monitors.classes.members[slot], monitors.shapes[slot]
        written.revision, written.version = state.revision, state.method.version
        _clear(changes, written, "model")
        fitted = (state.vectors()[0].tobytes(), state.notes.encode(), state.reference)
        content = EpochPart(as_stored(state.method), shape.width, shape.names, shape.takes_lists, *fitted)
        _append(changes, written, "model", state.label, encode(content))

    def _write_votes(self, changes: Changes, label: str, written: Written, ballot: Ballot | None) -> None:
        if ballot is None or ballot is not written.ballot or ballot.revision != written.ballot_revision:
            _clear(changes, written, "votes")
            written.ballot, written.votes = ballot, 0
        if ballot is not None:
            _append(changes, written, "votes", label, b"".join(map(_framed, ballot.votes[written.votes :])))
            written.ballot_revision, written.votes = ballot.revision, len(ballot.votes)

    def _encode_position(self) -> bytes:
        processor, classes = self.processor, self.processor.monitors.classes
        settings, method = processor.settings, classes.method
        progress = (processor.next_offset, len(classes.members), processor.counts)
        position = Position(
            method.version, self._source_id, settings.group_id, *progress, settings.arl0, as_stored(method)
        )
        if (fields := (settings.label_field, settings.features_field)) != ("label", "features"):
            position.fields = fields
        position.problems = processor.problems()
        return encode(position)


def _write_rows(changes: Changes, state: ClassState, written: Written) -> None:
    if written.buffer_revision != state.buffer_revision:
        written.buffer_revision = state.buffer_revision
        _clear(changes, written, "rows")
    _append(changes, written, "rows", state.label, bytes(state.buffer[written.sizes[PARTS.index("rows")] :]))


def _write_bulk(changes: Changes, label: str, written: Written, value: bytes) -> None:
    _clear(changes, written, "bulk")
    if len(value) > RECORD_BYTES:
        _append(changes, written, "bulk", label, value)
        changes[written.key] = encode(ClassRecord(NEWEST, b"", b"", (0, 0, 0), False, bulk=len(value)))


def _clear(changes: Changes, written: Written, part: Part) -> None:
    changes.update(dict.fromkeys(written.chunks.pop(part, ())))
    written.sizes[PARTS.index(part)] = 0


def _append(changes: Changes, written: Written, part: Part, label: str, data: bytes) -> None:
    which = PARTS.index(part)
    for at in range(0, len(data), CHUNK_BYTES):
        key = chunk_key(part, written.sizes[which] + at, label)
        changes[key] = encode(StateChunk(VERSION, data[at : at + CHUNK_BYTES]))
        written.chunks.setdefault(part, []).append(key)
    written.sizes[which] += len(data)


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
    return {"next_offset": processor.next_offset, "counts": processor.counts, "classes": by_label}
