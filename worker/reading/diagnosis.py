"""Tells when the settings do not fit the records, and which setting is at fault.

It changes no alert, so it may depend on where a process began to read.
"""

import contextlib
from collections import Counter
from collections.abc import Iterator
from typing import Literal, NamedTuple, get_args

import msgspec

from cdm.times import NO_TIME
from worker.environment import PREFIX
from worker.reading.field_list import describe_fields, printable
from worker.reading.mapping.paths import ABSENT, WHOLE_RECORD, find
from worker.reading.mapping.reading import Passed, Reading
from worker.reading.reader import NO_REGISTRY, Reader
from worker.records.record import RecordLike
from worker.records.refusal import REASONS, Reason, Refusal
from worker.settings import PATHS, Settings

Kind = Literal["refused", "unlabelled", "many_classes", "no_label", "no_features", "no_prediction", "no_time"]
KINDS: tuple[Kind, ...] = get_args(Kind)

# A judgement takes this many records, and "recent" is at least the last that many.
_ENOUGH, _RECENT = 10, 1000
_MOST_LABELS = 10_000
_AT_FAULT: dict[Reason, str] = {
    "bad_label": "label_field",
    "too_many_classes": "label_field",
    "bad_features": "features_field",
    "too_many_features": "features_field",
    "wrong_shape": "features",
    "bad_prediction": "prediction_field",
    "bad_time": "time_field",
    "unknown_schema": "schema_registry_url",
}


class Problem(msgspec.Struct, frozen=True):
    kind: str
    """One of `KINDS`. A later release may write others into the state."""
    setting: str
    text: str
    """It names fields, and never shows their values."""


class _Example(NamedTuple):
    detail: str = ""
    fields: str = ""
    lacks: tuple[str, ...] = ()
    """The settings whose paths lead nowhere in it."""


class Diagnosis:
    def __init__(self, settings: Settings, reader: Reader) -> None:
        self._settings, self._reader = settings, reader
        self.inherited: list[Problem] = []
        """What an earlier process found. It stands until this one has read enough."""
        self._tally: Counter[str] = Counter()
        self._marks = (self._tally.copy(), self._tally.copy())
        self._examples: dict[str, _Example] = {}
        self._noted: Counter[str] = Counter()
        self._labels: set[str] = set()
        self._label_seen = False
        self._names_unseen = set(settings.features) if isinstance(settings.features, tuple) else set()

    def note(
        self, record: RecordLike, outcome: Reading | Passed | Refusal, *, new: bool | None = None
    ) -> None:
        """Takes what became of a record. `new` says if it opened a class, where the caller knows."""
        if outcome is Passed.SKIPPED:
            return
        if isinstance(outcome, Reading):
            kind = "read"
            self.note_samples(1, outcome.predictions is not None, outcome.time != NO_TIME)
            self._tally["new"] += self._is_new(outcome.label) if new is None else new
            self._label_seen |= not outcome.keyed
            if self._names_unseen:
                self._names_unseen -= set(self._names_unseen if outcome.names is None else outcome.names)
        else:
            kind = outcome.reason if isinstance(outcome, Refusal) else "unlabelled"
            self._tally[kind] += 1
            self._count(1)
        self._noted[kind] += 1
        if self._noted[kind] % 256 == 1 or self._noted[kind].bit_count() == 1:
            self._examples[kind] = self._example(record, outcome)

    def note_samples(self, count: int, predicted: int, timed: int) -> None:
        """Takes records that were like ones noted before, and how many had a prediction and a time."""
        tally = self._tally
        tally["read"] += count
        tally["predicted"] += predicted
        tally["timed"] += timed
        self._count(count)

    def withdraw(self) -> None:
        """A record that was noted as read is about to be noted as refused."""
        self._tally.subtract(("read", "records"))

    def problems(self, *, overall: bool = False) -> list[Problem]:
        """Of the recent records, or with `overall` of all of them, however few."""
        if not overall and self._tally["records"] < _ENOUGH:
            return self.inherited
        tally = self._tally if overall else self._tally - self._marks[0]
        return [*self._of_lost_records(tally), *self._of_labels(tally), *self._of_other_fields(tally)]

    def _of_lost_records(self, tally: Counter[str]) -> Iterator[Problem]:
        records, refused = tally["records"], sum(tally[reason] for reason in REASONS)
        if records <= max(2 * tally["read"], 0):
            return
        if 4 * refused >= records:
            reason = max(REASONS, key=tally.__getitem__)
            detail = self._examples[reason].detail
            setting = (
                "schema_registry_url" if detail == NO_REGISTRY else _AT_FAULT.get(reason, "samples_topic")
            )
            what = f"{refused / records:.0%} of the records are refused, mostly as {reason} ({detail})"
            what += ". If their features have changed, run cdm reset" if reason == "wrong_shape" else ""
            yield self._problem("refused", setting, what, reason)
        if 4 * tally["unlabelled"] >= records:
            what = f"{tally['unlabelled'] / records:.0%} of the records have no label, and are not monitored"
            yield self._problem("unlabelled", "label_field", what, "unlabelled")

    def _of_labels(self, tally: Counter[str]) -> Iterator[Problem]:
        keys = "" if self._label_seen else "no record has the label field, so their keys stand in for it"
        if tally["new"] >= 5 * _ENOUGH and tally["new"] > 0.8 * tally["read"]:
            what = "nearly every record is a class of its own, which cannot finish learning"
            what += f": {keys}" if keys else ""
            yield self._problem("many_classes", "label_field", what)
        elif keys and tally["read"] and self._settings.label_field != "label":
            yield self._problem("no_label", "label_field", keys)

    def _of_other_fields(self, tally: Counter[str]) -> Iterator[Problem]:
        settings = self._settings
        if tally["read"] < _ENOUGH:
            return
        if isinstance(settings.features, tuple) and len(self._names_unseen) == len(settings.features):
            yield self._problem("no_features", "features", "no record has any of the features that are named")
        if not tally["predicted"] and settings.prediction_field:
            blind = ", so under alert_on=errors nothing can alert" if settings.alert_on == "errors" else ""
            yield self._problem("no_prediction", "prediction_field", f"no record has a prediction{blind}")
        if not tally["timed"] and settings.time_field:
            yield self._problem("no_time", "time_field", "no record has a time")

    def _problem(self, kind: Kind, setting: str, what: str, example: str = "read") -> Problem:
        _, fields, lacks = self._examples.get(example, _Example())
        text = f"{what}. Check {self._spelled(setting)}"
        if lacks:
            text += (
                f". A record has nothing at {' or '.join(repr(getattr(self._settings, s)) for s in lacks)}"
            )
        if fields:
            text += f". {'Its' if lacks else 'A record has the'} fields{' are' if lacks else ''}: {fields}"
        if "features_field" in lacks:
            text += f". If these are the features, use --features-field {WHOLE_RECORD}"
        return Problem(kind, setting, text)

    def _spelled(self, setting: str) -> str:
        value = getattr(self._settings, setting)
        now = "unset" if value is None else printable(repr(value))
        return f"{PREFIX}{setting.upper()} or --{setting.replace('_', '-')} (now {now})"

    def _count(self, records: int) -> None:
        self._tally["records"] += records
        if self._tally["records"] - self._marks[1]["records"] >= _RECENT:
            self._marks = (self._marks[1], self._tally.copy())

    def _is_new(self, label: str) -> bool:
        if len(self._labels) >= _MOST_LABELS and label not in self._labels:
            self._labels.clear()
        before = len(self._labels)
        self._labels.add(label)
        return len(self._labels) > before

    def _example(self, record: RecordLike, outcome: object) -> _Example:
        detail = printable(str(outcome), 300) if isinstance(outcome, Refusal) else ""
        # A refusal of the shape may come long after its record, whose schema is then no longer at hand.
        if not isinstance(outcome, Refusal) or outcome.reason != "wrong_shape":
            with contextlib.suppress(Refusal):
                fields, mapping = self._reader.fields(record), self._reader.mapping(record)
                paths = {setting: getattr(mapping, setting) for setting in PATHS}
                ours = [s for s, path in paths.items() if path == getattr(self._settings, s)]
                lacks = [
                    s
                    for s in ours
                    if paths[s] not in (None, WHOLE_RECORD) and find(fields, paths[s]) is ABSENT
                ]
                return _Example(detail, describe_fields(fields), tuple(lacks))
        return _Example(detail)
