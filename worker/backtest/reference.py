"""`--reference`: turns a training set into the records that `cdm reference push` would send."""

from dataclasses import dataclass, field

from cdm.arrays import Floats
from worker.backtest.plan import Plan
from worker.clients.steering import rows_by_class
from worker.processor import Record
from worker.tables import open_table
from worker.wire.control import CONTROL_HEADER, encode_reference


@dataclass(frozen=True)
class TrainingSet:
    classes: dict[str, Floats] = field(default_factory=dict)
    names: tuple[str, ...] | None = None
    records: list[Record] = field(default_factory=list)
    notices: list[str] = field(default_factory=list)


def read_training_set(plan: Plan, features: tuple[str, ...] | None) -> TrainingSet:
    """Reads the `--reference` file, if any. It must have the history's `features`, where those are known."""
    if plan.reference is None:
        return TrainingSet()
    ignore = () if features else plan.ignore
    with open_table(
        plan.reference, plan.settings, plan.label, ignore, features=features, training=True
    ) as table:
        classes = {label: rows for label, rows in rows_by_class(table).items() if plan.covers(label)}
    records = [
        Record(value, label.encode(), [(CONTROL_HEADER, b"")], offset=-1)
        for label, rows in classes.items()
        for value in encode_reference(label, rows, table.names, plan.settings.method, epoch=0)
    ]
    return TrainingSet(classes, table.names, records, [f"{table.name}: {notice}" for notice in table.notices])
