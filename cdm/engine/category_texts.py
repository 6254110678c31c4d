"""Remembers the text behind category codes, so that an alert can name a category.

An alert may name only the categories whose texts a checkpoint stores. Otherwise it would read differently
after a restart.
"""

from collections.abc import Collection

import numpy as np

from cdm.arrays import Floats
from cdm.engine import break_blocks as blocks
from cdm.engine.arena import BLOCK, CONFIRMING
from cdm.engine.class_state import ClassState
from cdm.parts.blanks import are_categories

Texts = tuple[tuple[float, str], ...]

# A confirming window's category is named only if it has this many rows, so rarer ones need not be stored.
_FEWEST_ROWS = 4
_SPARE_TEXTS = 20_000


class CategoryTexts:
    def __init__(self) -> None:
        self.by_code: dict[float, str] = {}
        self._most = _SPARE_TEXTS

    def of_class(self, state: ClassState, recent_rows: bytes) -> Texts:
        """The codes and texts that an alert of this class could name, if it came now."""
        if not self.by_code:
            return ()
        codes = _categories(np.frombuffer(recent_rows)) if recent_rows else _common_categories(state)
        if state.method.breaks:
            codes = sorted({*codes, *_break_examples(state)})
        return tuple((code, self.by_code[code]) for code in codes if code in self.by_code)

    def prune(self, states: Collection[ClassState]) -> None:
        """Once there are many texts, drops those that no class's rows hold. Ids would pile up for ever."""
        if len(self.by_code) <= self._most:
            return
        in_use: set[float] = set()
        for state in states:
            in_use.update(_categories(np.frombuffer(state.recent() + state.buffer)), _break_examples(state))
        for code in self.by_code.keys() - in_use:
            del self.by_code[code]
        self._most = 2 * len(self.by_code) + _SPARE_TEXTS + 20 * len(states)


def _categories(values: Floats) -> list[float]:
    return sorted(set(values[are_categories(values)].tolist()))


def _common_categories(state: ClassState) -> list[float]:
    if not state.buffer or state.counters["phase"] != CONFIRMING:
        return []
    revision = state.buffer_revision, len(state.buffer)
    if state.common_categories is None or state.common_categories[0] != revision:
        values = state.rows(state.buffer)
        codes, counts = np.unique(values[are_categories(values)], return_counts=True)
        state.common_categories = revision, codes[counts >= _FEWEST_ROWS].tolist()
    return state.common_categories[1]


def _break_examples(state: ClassState) -> list[float]:
    if not len(vector := state.side(BLOCK)):
        return []
    tallies = blocks.split(vector)[1]
    return _categories(np.concatenate([tallies["repeated"], tallies["stray"]]))
