"""Watches each feature's mix of numbers, blanks and text, by ranking each value's kind by its rarity.

A feature that has only ever had one kind is skipped: its rank would be pure noise, and could only raise
false alarms.

model:      the number of reference rows; each feature's count of blanks among them, and of texts
running:    the same counts, with the monitored samples added; each feature's 8 CUSUM charts
constants:  the charts' constants
"""

from typing import Any

import numpy as np

from cdm.arrays import Floats
from cdm.kernels.compiled import hot_kernel
from cdm.kernels.ordering import FOR_BLANKS, uniform
from cdm.kernels.span import span
from cdm.method import Method
from cdm.parts import charts
from cdm.parts.charts import NARROW, advance_narrow, highest
from cdm.parts.part import Clue, Fitting, Part, PartState
from cdm.parts.rarity import DESIGN, rank_by_rarity, share_of_novel
from cdm.thresholds import Progress, Thresholds
from cdm.values import FIRST_CATEGORY

NUMBER, BLANK, TEXT = range(3)


def are_categories(values: Floats) -> Any:
    return (values >= FIRST_CATEGORY) & (values < 2 * FIRST_CATEGORY)


@hot_kernel
def kind_of(value: float) -> int:
    return BLANK * (value != value) + TEXT * ((value >= FIRST_CATEGORY) & (value < 2 * FIRST_CATEGORY))


@hot_kernel
def step(running: Floats, constants: Floats, x: Floats, row: int, salt: int, scratch: Floats) -> float:
    width, before = len(x), running[0]
    blanks, texts = span(running, 1, 1 + width), span(running, 1 + width, 1 + 2 * width)
    running[0] += 1
    only_numbers = True
    for j in range(width):
        only_numbers &= (x[j] < FIRST_CATEGORY) & (blanks[j] + texts[j] == 0)
    if only_numbers:
        return 0.0
    banks, counts = span(running, 1 + 2 * width, len(running)).view(np.int32), span(scratch, 0, 3)
    for j in range(width):
        counts[NUMBER], counts[BLANK], counts[TEXT] = before - blanks[j] - texts[j], blanks[j], texts[j]
        kind = kind_of(x[j])
        blanks[j] += kind == BLANK
        texts[j] += kind == TEXT
        if counts[kind] < before:
            p = rank_by_rarity(counts, kind, uniform(salt, row, FOR_BLANKS + j))
            advance_narrow(banks, j, constants.view(np.int32), p)
    return highest(banks)


class Blanks(Part):
    name = "ranks"

    def constants(self, method: Method) -> Floats:
        return DESIGN.constants

    def fit(self, fitting: Fitting) -> Floats:
        rows = fitting.rows
        return np.concatenate(
            [[len(rows)], np.isnan(rows).sum(axis=0), are_categories(rows).sum(axis=0)], dtype=float
        )

    def model_size(self, method: Method, width: int, model: Floats) -> int:
        return 1 + 2 * width

    def running_size(self, method: Method, width: int, model: Floats) -> int:
        return 1 + width * (2 + NARROW // 2)

    def start(self, state: PartState) -> None:
        state.running[: len(state.model)] = state.model
        self.calm_down(state)

    def calm_down(self, state: PartState) -> None:
        DESIGN.banks(_charts(state))[:] = DESIGN.floors

    def is_model(self, method: Method, width: int, model: Floats) -> bool:
        in_range = ((model >= 0) & (model <= 2**53)).all() and model[0] >= 1
        return bool(in_range and model[1:].reshape(2, width).sum(axis=0).max() <= model[0])

    def is_running(self, state: PartState) -> bool:
        counts = state.running[: len(state.model)]
        return self.is_model(state.method, state.width, counts) and DESIGN.are_charts(_charts(state))

    def thresholds(self, method: Method, width: int, arl0: float, progress: Progress | None) -> Thresholds:
        return charts.threshold(width * arl0)

    def age(self, state: PartState) -> int:
        return DESIGN.read_highest(_charts(state)).samples

    def clues(self, state: PartState) -> dict[int, Clue]:
        return {j: _clue(state, j, reading) for j, reading in DESIGN.read_excited(_charts(state)).items()}


def _charts(state: PartState) -> Floats:
    return state.running[len(state.model) :]


def _clue(state: PartState, j: int, reading: charts.ChartReading) -> Clue:
    """The evidence for feature `j`. It has the share of blanks if the reference had none, or only blanks."""
    rows, blanks = state.model[0], state.model[1 + j]
    samples, new_blanks = state.running[0] - rows, state.running[1 + j] - blanks
    novel = float(new_blanks if blanks == 0 else samples - new_blanks)
    if blanks not in (0, rows) or not 0 < novel <= reading.samples:
        return Clue(reading.score, reading.samples)
    share = share_of_novel(novel, reading.samples)
    return Clue(reading.score, reading.samples, "blanks", 1 - share if blanks else share, float(blanks > 0))
