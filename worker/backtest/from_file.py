"""Backtests a table, as if it were the one partition of a topic."""

import dataclasses

from worker.backtest.baselines import BaselineDetectors
from worker.backtest.bounds import Bound
from worker.backtest.file_history import FileHistory, reached
from worker.backtest.misconfiguration import LabelCheck
from worker.backtest.plan import Plan, Stages
from worker.backtest.reference import read_training_set
from worker.backtest.replayer import Replayer
from worker.backtest.result import Result
from worker.backtest.truth import ColumnChanges, KnownChange
from worker.errors import UserError
from worker.tables import TableBatch


def backtest_file(plan: Plan, stages: Stages) -> Result:
    if "-" in plan.files and "-" in plan.reference:
        raise UserError("the history and --reference cannot both be standard input")
    for flag, is_set in (
        ("--alert-on errors", plan.settings.alert_on == "errors"),
        ("--error-budget", "budget" in plan.kinds),
    ):
        if is_set and plan.settings.prediction_field is None:
            raise UserError(f"{flag} needs predictions: name their column with --prediction-field")
    truth = _Truth(plan.truth)
    history = FileHistory(plan, keep=truth.columns)
    with history.table as table:
        plan = dataclasses.replace(plan, settings=table.settings)  # their `text` names the file's categories
        training = read_training_set(plan, table.names)
        replayers = [Replayer(plan, arl0, training, stages) for arl0 in plan.arl0s]
        baselines = BaselineDetectors(plan, training) if plan.compare else None
        labels = LabelCheck(plan, table)
        with stages("Replaying") as progress:
            for batch in history.batches(progress, unlabelled=True):
                truth.add(batch)
                labels.add(batch)
                for replayer in replayers:
                    replayer.add_rows(batch, table.unplaced)
                    if plan.watches_model:
                        replayer.add_outcomes(batch)
                if batch.timestamps is None:
                    replayers[0].check_times("the file has no time column")
                if baselines:
                    baselines.add(batch)
    replayers[0].check_times("the rows have no time")
    return Result(
        plan=plan,
        source=history.source,
        paths=[*table.paths, *training.paths],
        features=plan.settings.features if isinstance(plan.settings.features, tuple) else table.names,
        fields=[*table.header, *table.late_fields],
        notices=[*history.notices, *training.notices, *truth.notices()],
        skipped=replayers[0].skipped(),
        misconfigurations=[*labels.misconfigurations(), *replayers[0].misconfigurations()],
        changes=truth.changes(),
        replays=[replayer.result(baselines) for replayer in replayers],
    )


class _Truth:
    """Finds the rows at which the `--truth` changes happen, while the file is read."""

    def __init__(self, truth: tuple[Bound, ...] | str) -> None:
        self.columns = [truth] if isinstance(truth, str) else []
        self._marked = {column: ColumnChanges(column) for column in self.columns}
        self._ahead = [] if isinstance(truth, str) else list(truth)
        self._passed: dict[int, KnownChange] = {}

    def add(self, batch: TableBatch) -> None:
        for column, marked in self._marked.items():
            marked.add(batch.labels, batch.kept[column], batch.positions)
        for bound in list(self._ahead):
            if (past := reached(batch, bound)).any():
                row = int(batch.positions[past.argmax()]) if bound.offset is None else bound.offset
                self._passed[row] = KnownChange(f"row {row:,}", {0: row})
                self._ahead.remove(bound)

    def changes(self) -> list[KnownChange]:
        marked = [change for column in self._marked.values() for change in column.changes]
        return marked or [change for _, change in sorted(self._passed.items())]

    def notices(self) -> list[str]:
        late = [f"--truth {bound.text} is past the last row, and is not scored" for bound in self._ahead]
        return late + [
            f"--truth: column {name!r} never changes" for name in self.columns if not self.changes()
        ]
