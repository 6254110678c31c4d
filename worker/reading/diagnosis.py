"""Finds out when the settings do not fit the records, and which setting is at fault.

The diagnosis changes no alert, so its result may depend on where a process began to read.
"""

import contextlib
import operator
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Literal, NamedTuple, get_args

import msgspec

from cdm.categories import category_columns
from cdm.times import NO_TIME
from worker.environment import PREFIX
from worker.reading.buffer import LABELLED, PREDICTED, VERSIONED, SampleBuffer
from worker.reading.field_list import describe_fields, printable
from worker.reading.mapping.paths import ABSENT, WHOLE_RECORD, find
from worker.reading.mapping.reading import Passed, Reading
from worker.reading.reader import NO_REGISTRY, Reader
from worker.reading.renames import ENOUGH_RECORDS, RenameTracker, renamed_text
from worker.reading.shape import Names, Shape
from worker.records.record import RecordLike
from worker.records.refusal import REASONS, Reason, Refusal
from worker.settings import PATHS, Settings

Kind = Literal[
    "refused",
    "unlabelled",
    "many_classes",
    "no_label",
    "no_features",
    "no_prediction",
    "no_time",
    "no_version",
    "no_text",
    "unreadable",
    "renamed",
]
KINDS: tuple[Kind, ...] = get_args(Kind)

# A judgement needs _ENOUGH records. The recent records are the last _RECENT to 2 * _RECENT.
_ENOUGH, _RECENT = 10, 1000
# Labels are missing, and not merely sparse, after _LONG_GAP records without one at the start.
# Later it takes _RECENT records, and at least _MEAN_GAPS times the mean gap between labels.
_LONG_GAP, _MEAN_GAPS = 100, 20
# An example costs a second reading of its record, so one is taken from this many records.
_RECORDS_PER_EXAMPLE = 256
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
_FLAGS = operator.attrgetter("flags")


class Problem(msgspec.Struct, frozen=True):
    kind: str
    """One of `KINDS`. A later release may write others into the state."""
    setting: str
    text: str
    """A message for the user. It names fields, and never shows their values."""


class _Example(NamedTuple):
    """What a message shows of one record."""

    detail: str = ""
    """Why the record was refused."""
    fields: str = ""
    lacks: tuple[str, ...] = ()
    """The settings whose paths the record does not have."""


class Diagnosis:
    """Counts what became of the records, and keeps a recent example of each result."""

    def __init__(self, settings: Settings, reader: Reader) -> None:
        self._settings, self._reader = settings, reader
        self.inherited: list[Problem] = []
        """The problems that an earlier process found. They stand until this one has read enough to judge."""
        self._tally: Counter[str] = Counter()
        self._marks = (self._tally.copy(), self._tally.copy())
        """The tally at the last two multiples of _RECENT records."""
        self._examples: dict[str, _Example] = {}
        self._noted: Counter[str] = Counter()
        self._unreadable: dict[str, str] = {}
        """The cause of the last unreadable value, by the setting to check."""
        self._labels: set[str] = set()
        self._label_field_seen = False
        self._label_gap = 0
        """The number of unlabelled records since the last labelled one."""
        self._names_unseen = set(settings.features) if isinstance(settings.features, tuple) else set()
        self._text_unseen = {one for one in settings.method.text if "*" not in one and "?" not in one}
        self._renames, self._renames_checked, self._renamed_at = RenameTracker(), 0, 0

    def note(
        self, record: RecordLike, result: Reading | Passed | Refusal, *, new: bool | None = None
    ) -> None:
        """Counts the result of one record. `new` says whether it opened a class, if the caller knows."""
        if result is Passed.SKIPPED or result is Passed.CONTROL:
            return
        if isinstance(result, Refusal):
            kind: str = result.reason
        else:
            kind = "read" if isinstance(result, Reading) and result.label else "unlabelled"
            self._label_gap = 0 if kind == "read" else self._label_gap + 1
        self._tally[kind] += 1
        if isinstance(result, Reading):
            self._note_reading(result, new)
        self._count(1)
        self._take_example(kind, record, result)

    def note_run(self, buffer: SampleBuffer, start: int) -> None:
        """Counts the samples that the fast path has added to the buffer, from index `start` on."""
        flags, tally = bytes(map(_FLAGS, buffer.tags[start:])), self._tally
        counts = {value: flags.count(value) for value in range(2 * VERSIONED) if value in flags}
        for value, count in counts.items():
            tally["read" if value & LABELLED else "unlabelled"] += count
            tally["prediction_field"] += count * bool(value & PREDICTED)
            tally["version_field"] += count * bool(value & VERSIONED)
        tally["samples"] += len(flags)
        if self._settings.time_field:
            tally["time_field"] += len(flags) - buffer.times[start:].count(NO_TIME)
        last = max((flags.rfind(value) for value in counts if value & LABELLED), default=-1)
        self._label_gap = len(flags) - 1 - last + (self._label_gap if last < 0 else 0)
        self._count(len(flags))
        self._take_example(
            "read" if flags[-1] & LABELLED else "unlabelled", buffer.records[-1], None, len(flags)
        )

    def note_unknown_names(self, records: Sequence[tuple[RecordLike, Shape]]) -> None:
        """Looks for renamed features in some of the records that have names which their class lacks."""
        allowed = 2 * ENOUGH_RECORDS + self._tally["records"] // 128 - self._renames_checked
        for record, shape in records[-ENOUGH_RECORDS:][: max(allowed, 0)]:
            self._renames_checked += 1
            reading = self._reader.read(record)
            if isinstance(reading, Reading):
                self.note_names(shape, reading.names)

    def note_names(self, shape: Shape, names: Names | None) -> None:
        """Compares one sample's feature names with those of its class."""
        if self._renames.add(shape, names):
            self._renamed_at = self._tally["records"]

    def withdraw(self) -> None:
        """Uncounts a record that was counted as read, because a ballot is about to refuse it."""
        self._tally.subtract(("read", "records"))

    def problems(self, *, overall: bool = False) -> list[Problem]:
        """The problems of the recent records or, with `overall`, of all records, however few they are."""
        if not overall and self._tally["records"] < _ENOUGH:
            return self.inherited
        recent = self._tally - self._marks[0]
        tally = self._tally if overall else recent
        found = [
            *self._of_refusals(tally),
            *self._of_labels(tally, overall),
            *self._of_features(tally),
            *self._of_absent_fields(recent),
        ]
        if self._tally["records"] < _LONG_GAP:  # too few records to clear these two
            kinds = {"unlabelled", "renamed"} - {problem.kind for problem in found}
            found += [problem for problem in self.inherited if problem.kind in kinds]
        return found

    def _note_reading(self, reading: Reading, new: bool | None) -> None:
        tally = self._tally
        tally["samples"] += 1
        tally["prediction_field"] += reading.predictions is not None
        tally["version_field"] += reading.versions is not None
        tally["time_field"] += reading.time != NO_TIME
        for setting, cause in reading.unreadable:
            tally[f"unreadable {setting}"] += 1
            self._unreadable[setting] = cause
        if reading.label:
            is_new = self._is_new(reading.label) if new is None else new
            tally["new"] += is_new and len(reading.rows) == 1  # an id would not have many samples
            self._label_field_seen |= not reading.keyed
        if self._names_unseen:
            self._names_unseen -= set(self._names_unseen if reading.names is None else reading.names)
        if self._text_unseen:
            features = (reading.names, reading.rows.shape[1])
            self._text_unseen = {one for one in self._text_unseen if not category_columns((one,), *features)}

    def _of_refusals(self, tally: Counter[str]) -> Iterator[Problem]:
        refused = sum(tally[reason] for reason in REASONS)
        # Unlabelled records are left out, so that they cannot hide the refusal of every labelled one.
        if refused > tally["read"] and (refused >= _ENOUGH or 4 * refused >= tally["records"]):
            reason = max(REASONS, key=tally.__getitem__)
            detail = self._examples[reason].detail
            setting = (
                "schema_registry_url" if detail == NO_REGISTRY else _AT_FAULT.get(reason, "samples_topic")
            )
            what = (
                f"{refused / tally['records']:.0%} of the records are refused, mostly as {reason} ({detail})"
            )
            what += ". If their features have changed, run cdm reset" if reason == "wrong_shape" else ""
            yield self._problem("refused", setting, what, reason)

    def _of_labels(self, tally: Counter[str], overall: bool) -> Iterator[Problem]:
        labelled, gap = self._tally["read"], self._label_gap
        fate = (
            "monitored only by their predictions" if self._settings.unlabelled == "watch" else "not monitored"
        )
        if not labelled and gap and (overall or gap >= _LONG_GAP):
            what = (
                f"{tally['unlabelled'] / tally['records']:.0%} of the records have no label, and are {fate}"
            )
            yield self._problem("unlabelled", "label_field", what, "unlabelled")
        elif labelled and gap >= max(_RECENT, _MEAN_GAPS * (self._tally["unlabelled"] - gap) / labelled):
            what = f"labels have stopped coming: the recent records have none, and are {fate}"
            yield self._problem("unlabelled", "label_field", what, "unlabelled")
        keys = (
            "" if self._label_field_seen else "no record has the label field, so their keys stand in for it"
        )
        if tally["new"] >= 5 * _ENOUGH and tally["new"] > 0.8 * tally["read"]:
            what = "nearly every record is a class of its own, which cannot finish learning"
            what += f": {keys}" if keys else ". A record without the label field takes its key as its label"
            yield self._problem("many_classes", "label_field", what)
        elif keys and tally["read"] and self._settings.label_field != "label":
            yield self._problem("no_label", "label_field", keys)

    def _of_features(self, tally: Counter[str]) -> Iterator[Problem]:
        features, renames, is_enough = self._settings.features, self._renames, tally["samples"] >= _ENOUGH
        if is_enough and isinstance(features, tuple) and len(self._names_unseen) == len(features):
            yield self._problem("no_features", "features", "no record has any of the features that are named")
        elif renames.count >= ENOUGH_RECORDS and self._tally["records"] - self._renamed_at < 2 * _RECENT:
            yield Problem("renamed", "features", renamed_text(renames.old, renames.new))
        if self._text_unseen and tally["samples"] >= _LONG_GAP:
            yield self._problem(
                "no_text", "text", f"no record has a feature {printable(repr(min(self._text_unseen)))}"
            )
        for setting, cause in self._unreadable.items():
            if is_enough and 2 * tally[f"unreadable {setting}"] > tally["samples"]:
                what = f"most records have an unreadable value, taken as missing ({printable(cause, 300)})"
                yield self._problem("unreadable", setting, what)

    def _of_absent_fields(self, recent: Counter[str]) -> Iterator[Problem]:
        """Always of the recent records, so that a backtest also reports a field that disappeared."""
        blind = ", so under alert_on=errors nothing can alert" if self._settings.alert_on == "errors" else ""
        checks: list[tuple[Kind, str, str]] = [
            ("no_prediction", "prediction_field", f"a prediction{blind or ', so errors are not watched'}"),
            ("no_version", "version_field", "a version"),
            ("no_time", "time_field", "a time"),
        ]
        for kind, setting, what in checks if recent["samples"] >= _ENOUGH else ():
            if getattr(self._settings, setting) and not recent[setting] + recent[f"unreadable {setting}"]:
                which = "recent record" if self._tally[setting] else "record"
                yield self._problem(kind, setting, f"no {which} has {what}")

    def _problem(self, kind: Kind, setting: str, what: str, example: str = "read") -> Problem:
        _, fields, lacks = self._examples.get(example) or self._examples.get("unlabelled", _Example())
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

    def _take_example(self, kind: str, record: RecordLike, result: object, count: int = 1) -> None:
        """Keeps the record as the example of its kind: often at first, and then now and again."""
        before = self._noted[kind]
        after = self._noted[kind] = before + count
        is_due = before // _RECORDS_PER_EXAMPLE != after // _RECORDS_PER_EXAMPLE
        if is_due or before.bit_length() != after.bit_length():
            self._examples[kind] = self._example(record, result)
            if kind == "unlabelled" and self._label_gap > _RECORDS_PER_EXAMPLE:
                self._examples.pop("read", None)  # its fields may be out of date

    def _example(self, record: RecordLike, result: object) -> _Example:
        detail = printable(str(result), 300) if isinstance(result, Refusal) else ""
        # A ballot may refuse a record long after reading it, when its schema would have to be fetched again.
        if not isinstance(result, Refusal) or result.reason != "wrong_shape":
            with contextlib.suppress(Refusal):
                fields, mapping = self._reader.fields(record), self._reader.mapping(record)
                paths = {
                    s: path for s in PATHS if (path := getattr(mapping, s)) == getattr(self._settings, s)
                }
                lacks = [
                    s
                    for s, path in paths.items()
                    if path not in (None, WHOLE_RECORD) and find(fields, path) is ABSENT
                ]
                return _Example(detail, describe_fields(fields), tuple(lacks))
        return _Example(detail)
