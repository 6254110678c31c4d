"""Which setting is to blame when much of a history is of no use."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from worker.backtest.plan import Plan
from worker.errors import UserError
from worker.processor import Counts, Processor
from worker.records.limits import MAX_CLASSES
from worker.tables import Table, TableBatch
from worker.tables.header import listed

_GRAVE = ("refused", "unlabelled", "many_classes")


class Fault(NamedTuple):
    text: str
    is_grave: bool  # it costs most of the history


def topic_faults(processors: Mapping[int, Processor]) -> Iterator[Fault]:
    """What the workers would say, once for each kind."""
    sizes = {partition: _size(processor.counts) for partition, processor in processors.items()}
    kinds: dict[str, dict[int, str]] = defaultdict(dict)
    for partition in sorted(processors, key=lambda partition: (-sizes[partition], partition)):
        for problem in processors[partition].problems(overall=True):
            kinds[problem.kind][partition] = problem.text
    for kind, texts in kinds.items():
        is_usual = 2 * sum(map(sizes.__getitem__, texts)) > sum(sizes.values())
        partition, text = next(iter(texts.items()))
        yield Fault(text if is_usual else f"in partition {partition}, {text}", is_usual and kind in _GRAVE)


def _size(counts: Counts) -> int:
    return counts.samples + counts.unlabelled + sum(counts.dead_letters.values())


class LabelCheck:
    """Whether a file's label column can be the right one."""

    def __init__(self, plan: Plan, table: Table) -> None:
        others = f" The other columns are: {listed(table.names)}" if table.names else ""
        self._advice = f"Check --label (now {plan.label!r}).{others}"
        self._labels: set[str | None] = set()
        self._rows = self._blanks = 0

    def add(self, batch: TableBatch) -> None:
        self._labels.update(batch.labels)
        self._labels.discard(None)
        self._rows, self._blanks = self._rows + len(batch.labels), self._blanks + batch.labels.count(None)
        if len(self._labels) > MAX_CLASSES:
            raise UserError(f"the file has more than the limit of {MAX_CLASSES:,} classes. {self._advice}")

    def faults(self) -> Iterator[Fault]:
        if 2 * self._blanks > self._rows:
            yield Fault(f"{self._blanks / self._rows:.0%} of the rows have no label. {self._advice}", True)
        if len(self._labels) > max(50, 0.8 * (self._rows - self._blanks)):
            yield Fault(f"nearly every row is a class of its own. {self._advice}", True)
