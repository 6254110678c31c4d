"""Counts the memory of classes that have never finished learning, such as those of a label that is an id."""

from collections.abc import Mapping

from cdm.engine.arena import LEARNING
from cdm.engine.class_state import ClassState

FEW_SAMPLES = 16
"""A class with fewer samples than this is tiny."""
# What a class costs beside its rows: its records in the arena, its Python objects and its checkpoint keys.
_CLASS_BYTES = 3000


def is_unfinished(state: ClassState) -> bool:
    """Whether the class is still learning its first reference."""
    return bool(state.counters["epoch"] == 0 and state.counters["phase"] == LEARNING)


def is_tiny(state: ClassState) -> bool:
    """Whether the class is unfinished and has gathered hardly any rows."""
    return len(state.buffer) < 8 * state.width * FEW_SAMPLES and is_unfinished(state)


class Footprint:
    """Running totals, which recount only the classes in `resized`."""

    def __init__(self, classes: Mapping[int, ClassState], resized: set[int]) -> None:
        self._classes, self._resized = classes, resized
        self._counted: dict[int, tuple[int, int]] = {}
        self._unfinished = self._tiny = 0

    def totals(self) -> tuple[int, int]:
        """The bytes of all unfinished classes, and of the tiny ones among them."""
        for slot in self._resized:
            self._add(*(-size for size in self._counted.pop(slot, (0, 0))))
            if (state := self._classes.get(slot)) and is_unfinished(state):
                size = _CLASS_BYTES + len(state.buffer)
                self._counted[slot] = size, size * is_tiny(state)
                self._add(*self._counted[slot])
        self._resized.clear()
        return self._unfinished, self._tiny

    def _add(self, unfinished: int, tiny: int) -> None:
        self._unfinished += unfinished
        self._tiny += tiny
