"""Backtests a table file, as if it were the one partition of a topic."""

import dataclasses
import os
from typing import Any

import numpy as np
from numpy.typing import NDArray

from worker.backtest.bounds import Bound
from worker.backtest.plan import Plan, Stages
from worker.backtest.reference import read_training_set
from worker.backtest.result import Result
from worker.backtest.rivals import Rivals, Stretch
from worker.backtest.trial import Trial
from worker.backtest.truth import Change, ColumnChanges
from worker.errors import UserError
from worker.processor.shape import Shape
from worker.tables import Batch, read_table


def backtest_file(path: str, plan: Plan, stages: Stages) -> Result:
    if path == plan.reference == "-":
        raise UserError("the history and --reference cannot both be standard input")
    truth = _Truth(plan.truth)
    field = plan.settings.features_field
    with read_table(path, plan.label, plan.ignore, keep=truth.columns, features_field=field) as table:
        training = read_training_set(plan, table.names)
        trials = [Trial(plan, arl0, training, stages) for arl0 in plan.arl0s]
        rivals = Rivals(plan, training, Shape(table.width, table.names)) if plan.compare else None
        with stages("Replaying") as progress:
            for batch in filter(lambda batch: batch.labels, (_chosen(whole, plan) for whole in table)):
                if (share := table.share_read()) is not None:
                    progress(share)
                truth.add(batch)
                for trial in trials:
                    trial.add_rows(batch, table.names)
                if rivals:
                    rivals.add(_stretch(batch))
    return Result(
        plan=plan,
        source=os.path.basename(table.name),
        is_topic=False,
        features=table.names,
        notices=[*table.notices, *training.notices, *truth.notices()],
        skipped=trials[0].skipped(),
        changes=truth.changes(),
        outcomes=[trial.outcome(rivals) for trial in trials],
    )


def _chosen(batch: Batch, plan: Plan) -> Batch:
    """The rows within the plan's range and labels."""
    chosen = np.ones(len(batch.rows), np.bool_)
    if plan.start:
        chosen &= _reached(batch, plan.start)
    if plan.end:
        chosen &= ~_reached(batch, plan.end)
    if plan.only:
        chosen &= [label in plan.only for label in batch.labels]
    return batch if chosen.all() else _select(batch, chosen)


def _reached(batch: Batch, bound: Bound) -> NDArray[np.bool_]:
    if bound.offset is not None:
        return batch.numbers >= bound.offset
    if bound.time is None:
        raise UserError(f"{bound.text} names partitions, and a file has none: give a row or a time")
    if batch.timestamps is None:
        raise UserError(f"{bound.text} is a time, and the file has no time column: give a row")
    return batch.timestamps >= bound.time


def _select(batch: Batch, chosen: NDArray[np.bool_]) -> Batch:
    def some(cells: list[str | None]) -> Any:
        return np.array(cells, object)[chosen].tolist()

    return dataclasses.replace(
        batch,
        labels=some(batch.labels),
        rows=batch.rows[chosen],
        timestamps=None if batch.timestamps is None else batch.timestamps[chosen],
        numbers=batch.numbers[chosen],
        kept={name: some(cells) for name, cells in batch.kept.items()},
    )


def _stretch(batch: Batch) -> Stretch:
    batch = _select(batch, np.array([label is not None for label in batch.labels]))
    return Stretch(list(map(str, batch.labels)), batch.rows, np.zeros_like(batch.numbers), batch.numbers)


class _Truth:
    """Finds the known changes as the rows go by."""

    def __init__(self, truth: tuple[Bound, ...] | str) -> None:
        self.columns = [truth] if isinstance(truth, str) else []
        self._marked = {column: ColumnChanges(column) for column in self.columns}
        self._ahead = [] if isinstance(truth, str) else list(truth)
        self._passed: dict[int, Change] = {}

    def add(self, batch: Batch) -> None:
        for column, marked in self._marked.items():
            marked.add(batch.labels, batch.kept[column], batch.numbers)
        for bound in list(self._ahead):
            if (reached := _reached(batch, bound)).any():
                row = int(batch.numbers[reached.argmax()]) if bound.offset is None else bound.offset
                self._passed[row] = Change(f"row {row:,}", {0: row})
                self._ahead.remove(bound)

    def changes(self) -> list[Change]:
        marked = [change for column in self._marked.values() for change in column.changes]
        return marked or [change for _, change in sorted(self._passed.items())]

    def notices(self) -> list[str]:
        late = [f"--truth {bound.text} is past the last row, and is not scored" for bound in self._ahead]
        return late + [
            f"--truth: column {name!r} never changes" for name in self.columns if not self.changes()
        ]
