"""Turns the workers' checkpoints into the rows and problems that `cdm status` shows."""

import difflib
import functools
import heapq
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import asdict, dataclass, field, replace

from cdm.labels import canonical_label
from cdm.method import Method
from cdm.model import ClassShare, ModelStatus
from cdm.status import BrokenFeature, ClassStatus, mark_stopped
from worker.errors import UserError
from worker.state import Checkpoint
from worker.terminal import utc_time

SPREAD = (
    "spread over partitions, each with a monitor of its own: the false-alarm rate holds, but drift is found "
    "later; key the samples by label, with one partitioner"
)

_MOST_BROKEN = 5
_NOT_IN_JSON = ("settings", "shares", "predicted_shares")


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
    stopped: bool = False  # other classes have gone on for far longer than it usually waits for a sample
    broken: list[dict[str, object]] = field(default_factory=list)  # `BrokenFeature`s
    share: float | None = None  # of the recent labels, if the model is monitored
    reference_share: float | None = None


def class_rows(checkpoints: dict[int, Checkpoint]) -> list[ClassRow]:
    """A row for each monitor, sorted by label.

    A pushed reference creates a monitor in every partition. The copies that get no samples are left out.
    """
    partitions = [partition for partition, checkpoint in checkpoints.items() for _ in checkpoint.classes]
    statuses = [status for checkpoint in checkpoints.values() for status in checkpoint.classes.values()]
    monitors: dict[str, dict[int, ClassStatus]] = defaultdict(dict)
    for partition, status in zip(partitions, mark_stopped(statuses), strict=True):
        monitors[status.label][partition] = status
    shares = {share.label: share for share in model.shares} if (model := model_of(checkpoints)) else {}
    rows = []
    for label in sorted(monitors, key=lambda label: (len(label) if label.isdecimal() else 0, label)):
        fed = [partition for partition, status in monitors[label].items() if status.seen]
        for partition in fed or list(monitors[label])[:1]:
            status, checkpoint = monitors[label][partition], checkpoints[partition]
            rows.append(_row(status, checkpoint, partition if fed else None, fed, shares.get(label)))
    return rows


def model_of(checkpoints: dict[int, Checkpoint]) -> ModelStatus | None:
    """The status of the whole model, if a worker monitors it and has had outcomes."""
    return next((checkpoint.model for checkpoint in checkpoints.values() if checkpoint.model), None)


def model_fields(model: ModelStatus) -> dict[str, object]:
    """The `model` field of `cdm status --json`. The classes' shares are in their own rows."""
    fields = asdict(replace(model, shares=(), predicted_shares=()))
    settings = {name: fields["settings"][name] for name in ("error_target", "error_budget", "share_change")}
    return settings | {name: value for name, value in fields.items() if name not in _NOT_IN_JSON}


def rows_of(rows: list[ClassRow], labels: Iterable[str]) -> list[ClassRow]:
    """The rows of the named classes. Raises UserError if a class is unknown."""
    chosen, known = {canonical_label(label) or "" for label in labels}, {row.label for row in rows}
    if unknown := sorted(chosen - known):
        raise UserError(f"the workers know no class {unknown[0]!r}{did_you_mean(unknown[0], known)}")
    return [row for row in rows if row.label in chosen]


def most_urgent(rows: list[ClassRow], count: int) -> list[ClassRow]:
    """Picks `count` rows and keeps their order. Held or broken classes win, then confirming ones."""

    def urgency(i: int) -> tuple[bool, bool, bool, int]:
        row = rows[i]
        return (
            row.phase == "held" or bool(row.broken),
            row.phase == "confirming",
            bool(row.warnings),
            row.seen,
        )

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


def _row(
    status: ClassStatus,
    checkpoint: Checkpoint,
    partition: int | None,
    fed: list[int],
    share: ClassShare | None,
) -> ClassRow:
    changes = dict(_differences(status.method, checkpoint.position.method))
    if checkpoint.position.method.after_drift == "relearn":
        changes.pop("after_drift", None)  # it applies at once
    warnings = [("broken", _broken_text(status.broken))] if status.broken else []
    warnings += [*status.concerns, *([("spread", SPREAD)] if len(fed) > 1 else [])]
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
        stopped=status.stopped,
        broken=[asdict(feature) for feature in status.broken],
        share=share.share if share else None,
        reference_share=share.reference_share if share else None,
    )


_differences = functools.lru_cache(maxsize=16)(Method.differences)


def _broken_text(features: tuple[BrokenFeature, ...]) -> str:
    texts = [
        f"{feature.name!r} ({feature.what}" + (f" since {utc_time(feature.since)})" if feature.since else ")")
        for feature in features[:_MOST_BROKEN]
    ]
    more = f" and {len(features) - len(texts)} more" if len(features) > len(texts) else ""
    return f"broken now: {', '.join(texts)}{more}; fix the pipeline, and do not retrain on these samples"
