"""Converts between a class in the arena and the byte strings that checkpoints and saved monitors hold."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cdm.arrays import Ints
from cdm.engine import sections, streaks
from cdm.engine.arena import (
    ACTIVITY,
    BLOCK,
    COUNTERS,
    ERROR_COUNTS,
    ERROR_TIMES,
    NORMS,
    SAMPLE_TIMES,
    STREAKS,
    WINDOW,
    Arena,
)
from cdm.engine.break_blocks import is_block
from cdm.engine.break_norms import are_norms
from cdm.engine.category_texts import CategoryTexts, Texts
from cdm.engine.class_state import ClassState
from cdm.engine.layout import TRAIL, floats_from, parts_of
from cdm.engine.notes import Notes
from cdm.engine.onset import MARK, PastWindow
from cdm.engine.sections import join_sections, split_sections
from cdm.engine.snapshot import ClassSnapshot, format_version
from cdm.engine.window import FAR
from cdm.parts import errors, trail
from cdm.times import NO_TIME

# The side vectors that `extra` holds. The errors have a field of their own, and the norms are in `history`.
_IN_EXTRA = (ERROR_TIMES, SAMPLE_TIMES, STREAKS, BLOCK)


class ChangedState(NamedTuple):
    """The fields of `ClassSnapshot` that change with a class's samples."""

    slot: int
    counters: bytes
    running: bytes
    recent: bytes
    texts: Texts
    errors: bytes
    window: bytes
    extra: bytes
    version: int


class DecodedSnapshot(NamedTuple):
    """What `decode_snapshot` has read and checked, beyond the snapshot's own checks."""

    notes: Notes
    activity: NDArray[Any]
    sides: dict[int, NDArray[np.float64]]
    marks: NDArray[Any]
    past_window: PastWindow | None


def changed_states(
    arena: Arena, classes: Mapping[int, ClassState], slots: Ints, texts: CategoryTexts
) -> Iterator[ChangedState]:
    """The changing state of these classes. A checkpoint may have thousands, so each field is read in bulk."""
    plans, pool = arena.plans[slots], arena.pool.data
    states = list(map(classes.__getitem__, slots.tolist()))

    def vectors(starts: Ints, stops: Ints) -> list[bytes]:
        if not stops.any():
            return [b""] * len(slots)
        return [
            pool[start:stop].tobytes() for start, stop in zip(starts.tolist(), stops.tolist(), strict=True)
        ]

    sides = {
        tag: vectors(plans["side_start"][:, tag], plans["side_stop"][:, tag])
        for tag in (ERROR_COUNTS, *_IN_EXTRA)
    }
    error_counts = sides.pop(ERROR_COUNTS)
    sides[sections.ACTIVITY_TAG] = _each_record(arena.activities[slots])
    sides[sections.MARKS_TAG] = [state.marks.tobytes() if len(state.marks) else b"" for state in states]
    recent_rows = [
        state.recent() if kept else b"" for state, kept in zip(states, plans["kept"].tolist(), strict=True)
    ]
    windows = zip(_each_record(arena.windows[slots]), plans["confirms"].tolist(), strict=True)
    return map(
        ChangedState,
        slots.tolist(),
        _each_record(arena.counters[slots]),
        vectors(plans["running"][:, 0], plans["running"][:, -1]),
        recent_rows,
        map(texts.of_class, states, recent_rows),
        error_counts,
        [window if confirms else b"" for window, confirms in windows],
        join_sections(sides),
        format_version(plans["version"], plans["side_stop"][:, ERROR_COUNTS] > 0).tolist(),
    )


def _each_record(records: NDArray[Any]) -> list[bytes]:
    each: list[bytes] = records.view(f"V{records.itemsize}").tolist()
    return each


def changed_bytes(arena: Arena) -> int:
    """About the size of the next checkpoint, new rows and models included."""
    plans = arena.plans[arena.plans["changed"] != 0]
    sides = (plans["side_stop"] - plans["side_start"])[:, [ERROR_COUNTS, *_IN_EXTRA]].sum(axis=1)
    floats = plans["running"][:, -1] - plans["running"][:, 0] + plans["kept"] * plans["width"] + sides
    return 8 * int(floats.sum()) + (2 * COUNTERS.itemsize + ACTIVITY.itemsize) * len(plans) + arena.unwritten


def take_snapshot(state: ClassState, texts: CategoryTexts) -> ClassSnapshot:
    (changing,) = changed_states(state.arena, {state.slot: state}, np.array([state.slot]), texts)
    return ClassSnapshot(
        state.label,
        state.method,
        state.width,
        model=state.vectors()[0].tobytes(),
        buffer=bytes(state.buffer),
        notes=state.notes.encode(),
        reference=state.reference,
        history=state.history(),
        **{name: value for name, value in changing._asdict().items() if name not in ("slot", "version")},
    )


def decode_snapshot(snapshot: ClassSnapshot) -> DecodedSnapshot:
    """Checks a snapshot, and reads its nested parts. Raises ValueError if it is damaged.

    What an earlier release did not store starts out empty, with its times unknown.
    """
    snapshot.check()
    found = split_sections(snapshot.extra) | split_sections(snapshot.history)
    activity = np.zeros(1, ACTIVITY)
    activity["calm_time"] = NO_TIME
    activity = np.frombuffer(found.get(sections.ACTIVITY_TAG) or activity, ACTIVITY)
    marks, past_marks = (
        np.frombuffer(found.get(tag, b""), MARK) for tag in (sections.MARKS_TAG, sections.PAST_MARKS_TAG)
    )
    numbers = np.concatenate([records.view(np.int64) for records in (marks, past_marks)])
    if len(activity) != 1 or not ((numbers >= -FAR) & (numbers < 2**63 - 1)).all():
        raise ValueError("the activity or the marks hold impossible values")
    past_window = None
    if len(past_marks):
        cells = np.frombuffer(found.get(sections.PAST_CELLS_TAG, b""), np.uint8)
        cells = cells.reshape(snapshot.width + 1, snapshot.method.reference_size).clip(max=254)
        past_window = PastWindow(cells, past_marks)
    notes = Notes.decode(snapshot.notes, snapshot.width)
    return DecodedSnapshot(notes, activity, _sides(snapshot, found), marks, past_window)


def _sides(snapshot: ClassSnapshot, found: Mapping[int, bytes]) -> dict[int, NDArray[np.float64]]:
    sides = {tag: floats_from(found[tag]) for tag in (STREAKS, BLOCK, NORMS) if tag in found}
    is_possible = STREAKS not in sides or streaks.are_streaks(sides[STREAKS], snapshot.width)
    if BLOCK in sides or NORMS in sides or (snapshot.method.breaks and snapshot.model):
        is_possible &= snapshot.method.breaks and BLOCK in sides and NORMS in sides
        is_possible = is_possible and is_block(sides[BLOCK], snapshot.width)
        is_possible = is_possible and are_norms(sides[NORMS], snapshot.width)
    trails = {
        ERROR_TIMES: errors.TIME_TRAILS if snapshot.errors else 0,
        SAMPLE_TIMES: int(bool(snapshot.model) and TRAIL in parts_of(snapshot.method)),
    }
    for tag, count in trails.items():
        sides[tag] = floats_from(found[tag]) if tag in found else trail.empty(count)
        is_possible &= len(sides[tag]) == count * trail.SIZE and bool((np.abs(sides[tag]) <= FAR).all())
    if not is_possible:
        raise ValueError("the streaks, times or counts for breaks hold impossible values")
    return sides | {ERROR_COUNTS: floats_from(snapshot.errors)}


def restore_class(state: ClassState, snapshot: ClassSnapshot, restored: DecodedSnapshot) -> None:
    """Fills a new class from a snapshot, and from what `decode_snapshot` made of it."""
    arena, slot = state.arena, state.slot
    arena.counters[slot], arena.activities[slot] = (
        np.frombuffer(snapshot.counters, COUNTERS)[0],
        restored.activity[0],
    )
    if snapshot.window:
        arena.windows[slot] = np.frombuffer(snapshot.window, WINDOW)[0]
    state.notes, state.reference, state.marks = restored.notes, snapshot.reference, restored.marks
    state.past_window = restored.past_window
    state.lay_out(floats_from(snapshot.model), floats_from(snapshot.running), snapshot.recent)
    state.set_buffer(snapshot.buffer)
    for which, values in restored.sides.items():
        if len(values):
            state.set_side(which, values)
    state.plan["changed"] = arena.unwritten = 0
