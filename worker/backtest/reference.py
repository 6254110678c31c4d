"""`--reference`: turns a training set into the records that `cdm reference push` would send."""

from dataclasses import dataclass, field

from cdm.arrays import Floats
from worker.backtest.plan import Plan
from worker.processor import Record
from worker.tables import open_table
from worker.wire.control import CONTROL_HEADER, encode_reference
from worker.wire.training import reference_rows


@dataclass(frozen=True)
class TrainingSet:
    classes: dict[str, Floats] = field(default_factory=dict)
    names: tuple[str, ...] | None = None
    records: list[Record] = field(default_factory=list)
    notices: list[str] = field(default_factory=list)
    paths: list[str] = field(default_factory=list)


def read_training_set(plan: Plan, features: tuple[str, ...] | None) -> TrainingSet:
    """Reads the `--reference` files, if any. They must have the history's `features`, if those are known.

    Their predictions, if they have any, become each class's error baseline.
    """
    if not plan.reference:
        return TrainingSet()
    ignore = () if features else plan.ignore
    with open_table(
        plan.reference, plan.settings, plan.label, ignore, features=features, training=True
    ) as table:
        found = reference_rows(table, table.name)
    classes = {label: rows for label, rows in found.classes.items() if plan.covers(label)}
    records = [
        Record(value, label.encode(), [(CONTROL_HEADER, b"")], offset=-1)
        for label, rows in classes.items()
        for value in encode_reference(
            label, rows, table.names, plan.settings.method, 0, baseline=found.baselines.get(label)
        )
    ]
    notices = [f"{table.name}: {notice}" for notice in table.notices]
    return TrainingSet(classes, table.names, records, notices, table.paths)
