"""Finds the setting that does not fit a history, when much of the history cannot be used."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from cdm.samples import ABSENT
from worker.backtest.plan import Plan
from worker.errors import UserError
from worker.processor import Counts, Processor
from worker.processor.model_runner import MODEL_PROBLEMS
from worker.records.limits import MAX_CLASSES
from worker.tables import Table, TableBatch
from worker.tables.header import listed

_BLINDING_KINDS = ("refused", "unlabelled", "many_classes")


class Misconfiguration(NamedTuple):
    text: str
    affects_most: bool  # whether it makes most of the history unusable


def processor_misconfigurations(processors: Mapping[int, Processor]) -> Iterator[Misconfiguration]:
    """The problems that the workers would log, one of each kind, taken from the largest partition."""
    sizes = {partition: _size(processor.counts) for partition, processor in processors.items()}
    kinds: dict[str, dict[int, str]] = defaultdict(dict)
    for partition in sorted(processors, key=lambda partition: (-sizes[partition], partition)):
        for problem in processors[partition].problems(overall=True):
            if problem.kind not in MODEL_PROBLEMS:  # the model's status has these, outcome records or not
                kinds[problem.kind][partition] = problem.text
    for kind, texts in kinds.items():
        is_widespread = 2 * sum(map(sizes.__getitem__, texts)) > sum(sizes.values())
        partition, text = next(iter(texts.items()))
        yield Misconfiguration(
            text if is_widespread else f"in partition {partition}, {text}",
            is_widespread and kind in _BLINDING_KINDS,
        )


def _size(counts: Counts) -> int:
    return counts.samples + counts.unlabelled + sum(counts.dead_letters.values())


class LabelCheck:
    """Notices a file's label column that is blank or holds ids, and so is probably the wrong one."""

    def __init__(self, plan: Plan, table: Table) -> None:
        others = f" The other columns are: {listed(table.names)}" if table.names else ""
        self._advice = f"Check --label (now {plan.label!r}).{others}"
        self._labels: set[str | None] = set()
        self._rows = self._blanks = 0

    def add(self, batch: TableBatch) -> None:
        self._labels.update(batch.labels[np.unique(batch.labels.codes, return_index=True)[1]])
        self._labels.discard(None)
        self._rows, self._blanks = (
            self._rows + len(batch.labels),
            self._blanks + int((batch.labels.codes == ABSENT).sum()),
        )
        if len(self._labels) > MAX_CLASSES:
            raise UserError(f"the file has more than the limit of {MAX_CLASSES:,} classes. {self._advice}")

    def misconfigurations(self) -> Iterator[Misconfiguration]:
        if self._rows and not self._labels:  # sparse labels are normal
            yield Misconfiguration(f"no row has a label. {self._advice}", True)
        if len(self._labels) > max(50, 0.8 * (self._rows - self._blanks)):
            yield Misconfiguration(f"nearly every row is a class of its own. {self._advice}", True)
