"""What a command was asked to read and, for a backtest, to do with it."""

import re
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Any

from cdm.drift import KINDS, Kind
from cdm.labels import canonical_label
from cdm.method import checked_arl0
from worker.backtest.bounds import Bound, checked_range, read_bound
from worker.errors import UserError
from worker.settings import Settings

Progress = Callable[[float], None]
"""A callback that takes the share of the work that is done, from 0 to 1."""
Stages = Callable[[str], AbstractContextManager[Progress]]
"""Starts a named stage of the work, and provides its progress callback."""


@dataclass(frozen=True, kw_only=True)
class Plan:
    settings: Settings
    files: tuple[str, ...] = ()  # empty to read the samples topic
    arl0s: tuple[float, ...] = ()
    label: str = "label"
    ignore: Sequence[str] = ()
    reference: Sequence[str] = ()  # the files of a training set
    start: Bound | None = None
    end: Bound | None = None
    only: frozenset[str] = frozenset()  # empty for every class
    truth: tuple[Bound, ...] | str = ()  # known changes, or the column that marks them
    compare: bool = False
    skip_controls: bool = False
    curves: bool = False  # whether to collect the data for a report's charts

    @property
    def has_several_parts(self) -> bool:
        """Whether each class runs several tests, whose statistics have different scales."""
        return self.settings.detector != "qt-ewma" or self.settings.prediction_field is not None

    @property
    def has_time_range(self) -> bool:
        return any(bound and bound.time is not None for bound in (self.start, self.end))

    @property
    def kinds(self) -> list[Kind]:
        """The kinds of alert that the settings turn on."""
        settings = self.settings
        switches = {
            "budget": settings.error_budget,
            "shares": settings.share_change,
            "break": settings.breaks,
        }
        return [kind for kind in KINDS if switches.get(kind, True)]

    @property
    def watches_model(self) -> bool:
        """Whether to run the model monitor: for its alerts, or for the error rate of each version."""
        return self.settings.model.is_enabled or self.settings.version_field is not None

    def covers(self, label: str | None) -> bool:
        """Whether `--only` lets this class be reported."""
        return not self.only or label in self.only


def history_plan(
    settings: Settings,
    files: Sequence[str] | None,
    topic: str | None,
    *,
    start: str | None = None,
    end: str | None = None,
    ignore: Sequence[str] | None = None,
    **fields: Any,
) -> Plan:
    """Checks a command's options and makes the plan. `fields` are passed on to `Plan`."""
    if bool(files) == (topic is not None):
        raise UserError("give one history to read: a FILE, or --topic TOPIC")
    low, high = checked_range(start, end)
    if topic is not None:
        settings = _reading(topic, settings)
        if fields.get("label", "label") != "label" and not fields.get("reference"):
            raise UserError("--label names a file's column: a topic takes --label-field")
    return Plan(
        settings=settings, files=tuple(files or ()), start=low, end=high, ignore=ignore or (), **fields
    )


def _reading(topic: str, settings: Settings) -> Settings:
    """The settings of a worker that consumes `topic`, so that the alerts name it as that worker's would."""
    if not re.fullmatch(r"[a-zA-Z0-9._-]{1,249}", topic):
        raise UserError(f"--topic is {topic!r}: a topic's name has only letters, digits, and . _ -")
    return settings.model_copy(update={"samples_topic": topic})


def read_arl0s(text: str | None, settings: Settings) -> tuple[float, ...]:
    if text is None:
        return (settings.arl0,)
    try:
        return tuple(dict.fromkeys(checked_arl0(float(part)) for part in text.split(",")))
    except ValueError:
        raise UserError(
            f"--arl0 is {text!r}: give numbers from 100 to 1e9 with commas between, such as 1e4,1e5"
        ) from None


def read_truth(text: str | None) -> tuple[Bound, ...] | str:
    """Parses `--truth`: a comma-separated list of rows, offsets or times, or else a column's name."""
    if text is None:
        return ()
    # A column named `day` or `week` is not an age.
    bounds = [read_bound(part) if part.strip()[:1].isdigit() else None for part in text.split(",")]
    points = tuple(bound for bound in bounds if bound and not bound.offsets)
    if len(points) < len(bounds):
        return text
    if any(point.text.startswith("0") and point.offset for point in points):
        raise UserError(f"--truth is {text!r}: commas separate the changes, so write rows without them")
    return points


def read_labels(labels: Sequence[str]) -> frozenset[str]:
    return frozenset(canonical_label(label) or "" for label in labels)
