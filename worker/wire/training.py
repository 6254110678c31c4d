"""Splits a training set into the rows and the error baseline of each class's reference."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from cdm.arrays import Floats
from cdm.parts.errors import ErrorCounts
from cdm.samples import ABSENT, NO_PREDICTION, SampleBatch
from worker.errors import UserError


@dataclass(frozen=True)
class ReferenceRows:
    """The arguments of `Steering.push`."""

    classes: dict[str, Floats]
    """Each class's rows, by label."""
    names: tuple[str, ...] | None
    baselines: dict[str, ErrorCounts]
    """For the classes that have predictions, how many they have and how many of those are wrong."""


def reference_rows(batches: Iterable[SampleBatch], source: str) -> ReferenceRows:
    """Groups the labelled samples by class. `source` names the training set in an error message."""
    parts: dict[str, list[Floats]] = defaultdict(list)
    baselines: dict[str, ErrorCounts] = {}
    names = None
    for batch in batches:
        names, codes, errors = batch.names, batch.labels.codes, batch.errors()
        order = np.argsort(codes, kind="stable")
        for chosen in np.split(order, np.flatnonzero(np.diff(codes[order])) + 1):
            if not len(chosen) or codes[chosen[0]] == ABSENT:
                continue
            label = batch.labels.names[codes[chosen[0]]]
            parts[label].append(batch.rows[chosen])
            if errors is not None and len(known := errors[chosen][errors[chosen] != NO_PREDICTION]):
                predictions, wrong = baselines.get(label, (0, 0))
                baselines[label] = ErrorCounts(predictions + len(known), wrong + int(known.sum()))
    if not parts:
        raise UserError(f"{source}: no row has a label")
    return ReferenceRows({label: np.concatenate(parts.pop(label)) for label in list(parts)}, names, baselines)
