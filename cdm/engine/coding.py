"""Codes the numbers of a batch as categories, where the `text` setting of a class's epoch asks for it."""

from collections import defaultdict
from collections.abc import Iterable

import numpy as np

from cdm.arrays import Floats
from cdm.categories import category_columns
from cdm.engine.class_state import ClassState
from cdm.engine.loop import EngineBatch
from cdm.values import as_categories


def code_categories(
    coded: Floats, batch: EngineBatch, states: Iterable[ClassState], first: int, texts: dict[float, str]
) -> None:
    """Writes the samples of these classes, from sample `first` on, from `batch.values` into `coded`."""
    slots_by_layout = defaultdict(list)
    for state in states:
        columns = category_columns(state.method.text, tuple(state.names or ()) or None, state.width)
        slots_by_layout[state.width, columns].append(state.slot)
    for (width, columns), slots in slots_by_layout.items():
        starts = batch.starts[first:][np.isin(batch.slots[first:], slots), None]
        cells = starts + np.arange(width)
        coded[cells] = batch.values[cells]
        if columns:
            coded[starts + columns] = as_categories(batch.values[starts + columns], texts)
