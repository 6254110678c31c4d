"""Turns the workers' checkpoints into the rows and problems that `cdm status` shows."""

import difflib
import heapq
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass

from cdm.labels import canonical_label
from cdm.status import ClassStatus
from worker.clients.checkpoints import Checkpoint
from worker.errors import UserError

SPREAD = (
    "spread over partitions, each with a monitor of its own: the false-alarm rate holds, but drift is found "
    "later; key the samples by label, with one partitioner"
)


@dataclass(frozen=True)
class ClassRow:
    """One monitor. Its fields are those of `cdm status --json`."""

    label: str
    partition: int | None  # None for a class that has a reference, but no sample yet to say where it lives
    partitions: list[int]  # all that have had samples of the class
    phase: str
    epoch: int
    progress: float
    seen: int
    samples: int
    statistic: float | None
    threshold: float | None
    last_seen: int | None
    features: int
    unwatched_features: int
    stride: int
    arl0: float
    pending: dict[str, object]  # the workers' settings that the class takes up at its next epoch
    warnings: list[str]
    warning_kinds: list[str]  # one for each warning
    dismissals: int
    error_rate: float | None


def class_rows(checkpoints: dict[int, Checkpoint]) -> list[ClassRow]:
    """A row for each monitor, sorted by label.

    A pushed reference creates a monitor in every partition. The copies that get no samples are left out.
    """
    homes = defaultdict(list)
    for partition, checkpoint in checkpoints.items():
        for label in checkpoint.classes:
            homes[label].append(partition)
    rows = []
    for label in sorted(homes, key=lambda label: (len(label) if label.isdecimal() else 0, label)):
        fed = [partition for partition in homes[label] if checkpoints[partition].classes[label].seen]
        for partition in fed or homes[label][:1]:
            checkpoint = checkpoints[partition]
            rows.append(_row(checkpoint.classes[label], checkpoint, partition if fed else None, fed))
    return rows


def rows_of(rows: list[ClassRow], labels: Iterable[str]) -> list[ClassRow]:
    """The rows of the named classes. Raises UserError if a class is unknown."""
    chosen, known = {canonical_label(label) or "" for label in labels}, {row.label for row in rows}
    if unknown := sorted(chosen - known):
        raise UserError(f"the workers know no class {unknown[0]!r}{did_you_mean(unknown[0], known)}")
    return [row for row in rows if row.label in chosen]


def most_urgent(rows: list[ClassRow], count: int) -> list[ClassRow]:
    """Picks `count` rows and keeps their order. Held classes win, then confirming, warned and busy ones."""

    def urgency(i: int) -> tuple[bool, bool, bool, int]:
        row = rows[i]
        return row.phase == "held", row.phase == "confirming", bool(row.warnings), row.seen

    return [rows[i] for i in sorted(heapq.nlargest(count, range(len(rows)), key=urgency))]


def problems_of(checkpoints: dict[int, Checkpoint]) -> list[str]:
    """One message for each kind of problem with the settings, however many partitions report it."""
    texts: dict[str, str] = {}
    places = defaultdict(list)
    for partition, checkpoint in checkpoints.items():
        for problem in checkpoint.position.problems:
            texts.setdefault(problem.kind, f"in partition {partition}, {problem.text}")
            places[problem.kind].append(partition)
    more = {kind: len(found) - 1 for kind, found in places.items()}
    return [
        text + (f" (and likewise in {more[kind]} more)" if more[kind] else "") for kind, text in texts.items()
    ]


def did_you_mean(label: str, known: Iterable[str]) -> str:
    return "".join(f"; did you mean {near!r}?" for near in difflib.get_close_matches(label, list(known), 1))


def _row(status: ClassStatus, checkpoint: Checkpoint, partition: int | None, fed: list[int]) -> ClassRow:
    changes = status.method.differences(checkpoint.position.method)
    if checkpoint.position.method.after_drift == "relearn":
        changes.pop("after_drift", None)  # it applies at once
    warnings = [*status.concerns, *([("spread", SPREAD)] if len(fed) > 1 else [])]
    if changes:
        listed = ", ".join(f"{name} {old} → {new}" for name, (old, new) in changes.items())
        text = f"settings pending until the next epoch ({listed}); `cdm reset` starts one now"
        warnings.append(("pending", text))
    return ClassRow(
        label=status.label,
        partition=partition,
        partitions=fed,
        phase=status.phase,
        epoch=status.epoch,
        progress=status.progress,
        seen=status.seen,
        samples=status.samples,
        statistic=status.statistic,
        threshold=status.threshold,
        last_seen=status.last_seen,
        features=status.width,
        unwatched_features=status.unwatched_features,
        stride=status.stride,
        arl0=checkpoint.position.arl0,
        pending={name: new for name, (_, new) in changes.items()},
        warnings=[text for _, text in warnings],
        warning_kinds=[kind for kind, _ in warnings],
        dismissals=status.dismissals,
        error_rate=status.error_rate,
    )
