"""Turns a supplied training set into a class's reference."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cdm.arrays import Floats, Ints
from cdm.categories import coded_rows
from cdm.engine.dependence import MARGIN_NOT_NEEDED, first_stride, margin_after_doubling, serial_dependence
from cdm.engine.layout import fit_model
from cdm.engine.notes import NO_NOTES, Notes, take_notes
from cdm.kernels.ordering import rank, salt_for, uniforms
from cdm.method import Method
from cdm.parts.part import Fitting


@dataclass(frozen=True, slots=True)
class Reference:
    """A fitted model and its rows. With too few rows `model` is None, and the stream tops them up."""

    rows: Floats
    model: Floats | None
    stride: int
    margin: int
    dependence: float
    notes: Notes = NO_NOTES


def sample_rows(rows: int, size: int, salt: int) -> Ints:
    """The indices, in order, of a uniform sample of `size` among `rows` rows. A hash chooses them."""
    return np.sort(np.argsort(uniforms(salt, rows, 1)[0])[:size])


def make_reference(
    rows: Floats, method: Method, label: str, epoch: int, names: Sequence[str] | None = None
) -> Reference:
    """Thins `rows` by the stride, as the stream will be, and fits a model to a sample of N of them.

    The parts of `ranks` are fitted to all the thinned rows.
    """
    rows = coded_rows(rows, names, method.text, {})
    size, ties = method.reference_size, salt_for("ties", method.seed, label, epoch)
    stride, margin = first_stride(method), MARGIN_NOT_NEEDED
    while len(thinned := rows[::stride]) >= size:
        # Tested on neighbours: a sample from all over the rows would hide their dependence.
        ranked = rank(thinned[:size], ties)
        dependence = serial_dependence(ranked, method)
        next_margin = margin_after_doubling(method, stride, margin, dependence)
        if next_margin is None:
            chosen = thinned[sample_rows(len(thinned), size, salt_for("sample", method.seed, label, epoch))]
            neighbours, ranked = ranked, rank(chosen, ties) if len(thinned) > size else ranked
            notes = take_notes(neighbours, ranked, thinned, method)
            model = fit_model(Fitting(method, label, epoch, ranked, thinned))
            return Reference(chosen, model, stride, margin, dependence, notes)
        stride, margin = 2 * stride, next_margin
    return Reference(thinned, None, stride, margin, 0.0)
