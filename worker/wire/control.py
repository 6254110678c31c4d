"""Control records, which push a reference to a class, reset it, or forget it.

They travel in the samples topic, so that a replay meets each one between the same two samples.
"""

import fnmatch
import re
from collections.abc import Callable, Sequence
from typing import Annotated

import msgspec
import numpy as np

from cdm.arrays import Floats
from cdm.engine.dependence import MARGIN_TAKEN
from cdm.engine.layout import check_model, floats_from
from cdm.engine.notes import Notes
from cdm.engine.reference import Reference, make_reference
from cdm.method import MAX_FEATURES, MAX_STRIDE, Method
from cdm.parts.errors import ErrorCounts
from worker.errors import UserError
from worker.reading.formats.parsing import parse
from worker.reading.mapping.features import checked_names
from worker.records.limits import MAX_TEXT_BYTES
from worker.records.record import CONTROL_HEADER as CONTROL_HEADER  # release 1's example imports it here
from worker.records.record import Headers
from worker.records.refusal import Refusal, checked_label
from worker.wire.settings import as_stored

OUTCOMES_PARTITION = 0
"""Where outcome records go. A key's hash would move them away from their state when the topic grows."""
_UNLABELLED_HEADER = "cdm-unlabelled"
VERSION = 1
# Release 1 ignores a field that it does not know, and would obey a record meant for another group.
# It refuses this version, so that the worst it does with one is a dead letter.
ADDRESSED_VERSION = 2
FORGET_VERSION = 3
_MOST_PATTERNS = 100
# Under a producer's default limit of 1,000,000, with room for the key and the header.
_RECORD_BYTES = 900_000
# These settings say how a class uses its reference. They do not change the fit.
_AFTER_THE_FIT = ("after_drift", "window", "min_shift", "alert_on", "breaks")

_Count = Annotated[int, msgspec.Meta(ge=0, le=2**52)]
_Pattern = Annotated[str, msgspec.Meta(max_length=MAX_TEXT_BYTES)]
Fields = tuple[str, str]
"""The settings `label_field` and `features_field`."""


def fit_differences(ours: Method, theirs: Method) -> dict[str, tuple[object, object]]:
    """The settings that differ and that change how a reference is fitted, each with its two values."""
    return {name: pair for name, pair in ours.differences(theirs).items() if name not in _AFTER_THE_FIT}


class Reset(msgspec.Struct, tag_field="op", tag="reset", kw_only=True, omit_defaults=True):
    """Makes a class learn a new reference from its next samples."""

    version: int
    label: str | int | float | bool
    group: Annotated[str, msgspec.Meta(min_length=1)] | None = None
    """Only the workers of this consumer group obey the record. If it is None, all groups do."""


class Push(Reset, tag="reference", kw_only=True):
    """Gives a class a reference: a fitted model, or rows for the worker to fit."""

    method: Method
    width: Annotated[int, msgspec.Meta(ge=1, le=MAX_FEATURES)]
    names: tuple[str, ...] | None
    stride: Annotated[int, msgspec.Meta(ge=1, le=MAX_STRIDE)]
    margin: Annotated[int, msgspec.Meta(ge=0, le=MARGIN_TAKEN)]
    dependence: Annotated[float, msgspec.Meta(ge=0, le=1)]
    model: bytes
    rows: bytes
    continues: bool
    """Whether `rows` continue those of the previous record, for a reference that needs several records."""
    label_field: str | None = None
    features_field: str | None = None
    """The settings of the workers that the reference is meant for. Release 1's senders leave both out."""
    notes: bytes = b""
    baseline: tuple[_Count, _Count] | None = None
    """The number of the reference's predictions, and of the wrong ones. Releases 1 and 2 ignore it."""

    def reference(self, method: Method, fields: Fields | None = None) -> Reference:
        """The reference in this record. Raises Refusal if a worker with these settings cannot use it."""
        differences = fit_differences(self.method, method)
        for name, ours in zip(("label_field", "features_field"), fields or (), strict=False):
            if (theirs := getattr(self, name)) not in (None, ours):
                differences[name] = (repr(theirs[:100]), repr(ours))
        if differences:
            listed = "; ".join(f"{name} is {a}, not {b}" for name, (a, b) in differences.items())
            raise Refusal("settings_differ", f"the reference has other settings than the worker: {listed}")
        try:
            if self.names is not None and len(checked_names(self.names)) != self.width:
                raise ValueError(f"it has {len(self.names)} names for {self.width} features")
            if len(self.rows) % (8 * self.width):
                raise ValueError(f"its rows are not rows of {self.width} features")
            if self.baseline and self.baseline[1] > self.baseline[0]:
                raise ValueError("it has more errors than predictions")
            notes = Notes.decode(self.notes, self.width)
            model = floats_from(self.model) if self.model else None
            if model is not None:
                check_model(model, method, self.width)
        except ValueError as error:
            raise Refusal("bad_control", f"the reference is damaged: {error}") from None
        rows = floats_from(self.rows).reshape(-1, self.width)
        return Reference(rows, model, self.stride, self.margin, self.dependence, notes)


class Forget(msgspec.Struct, tag_field="op", tag="forget", kw_only=True, omit_defaults=True):
    """Drops classes and their state. A class that gets another sample afterwards starts from nothing."""

    version: int
    labels: tuple[str, ...] = ()
    patterns: Annotated[tuple[_Pattern, ...], msgspec.Meta(max_length=_MOST_PATTERNS)] = ()
    """Shell-style patterns, each matched against the whole label."""
    unfinished: bool = False
    """Whether to drop only those of the named classes that have never finished learning."""
    group: Annotated[str, msgspec.Meta(min_length=1)] | None = None

    def matcher(self) -> Callable[[str], bool]:
        """A function that tells whether the record names a label.

        >>> is_named = Forget(version=3, labels=("a*",), patterns=("req-?",)).matcher()
        >>> [is_named(label) for label in ("a*", "ab", "req-1", "req-12")]
        [True, False, True, False]
        """
        labels = set(self.labels)
        patterns = [re.compile(fnmatch.translate(pattern)) for pattern in self.patterns]
        return lambda label: label in labels or any(pattern.match(label) for pattern in patterns)


def unlabelled_header(count: int) -> tuple[str, bytes]:
    """The header in which `cdm ingest` tells the workers how many unlabelled samples it has dropped."""
    return _UNLABELLED_HEADER, b"%d" % count


def dropped_unlabelled(headers: Headers) -> int:
    """The count in a record's `unlabelled_header`, or 0 if it has no valid one.

    >>> dropped_unlabelled([("trace", b"7"), unlabelled_header(19)]), dropped_unlabelled([])
    (19, 0)
    """
    for name, value in headers:
        if name == _UNLABELLED_HEADER and value and value.isdigit() and len(value) <= 12:
            return int(value)
    return 0


def decode_control(value: bytes | None) -> Reset | Forget:
    """The message of a control record, with canonical labels. Raises Refusal if it is malformed."""
    fields = parse(value)
    version = FORGET_VERSION if fields.get("op") == "forget" else _version(fields.get("group"))
    if fields.get("version") != version:
        raise Refusal(
            "bad_control",
            f"a control record must have version {VERSION} and no group, or {ADDRESSED_VERSION} and a group"
            if version != FORGET_VERSION
            else f"a forget record must have version {FORGET_VERSION}",
        )
    try:
        message: Reset | Forget = msgspec.convert(fields, Reset | Push | Forget, builtin_types=(bytes,))
    except ValueError as error:
        raise Refusal("bad_control", f"not a reset, reference or forget record: {str(error)[:200]}") from None
    if isinstance(message, Forget):
        message.labels = tuple(map(_named_class, message.labels))
    else:
        message.label = _named_class(message.label)
    return message


def _named_class(label: object) -> str:
    if (text := checked_label(label)) is None:
        raise Refusal("bad_control", "the control record names no class")
    return text


def encode_reset(label: str, *, group: str | None = None, as_json: bool = False) -> bytes:
    reset = Reset(version=_version(group), label=sendable_label(label), group=group)
    return msgspec.json.encode(reset) if as_json else msgspec.msgpack.encode(reset)


def encode_forget(forget: Forget, *, as_json: bool = False) -> bytes:
    """Raises UserError for a record that the workers would refuse."""
    value = msgspec.json.encode(forget) if as_json else msgspec.msgpack.encode(forget)
    try:
        decode_control(value)
    except Refusal as refusal:
        raise UserError(f"cannot forget so many or such long labels and patterns: {refusal}") from None
    return value


def encode_reference(
    label: str,
    rows: Floats,
    names: Sequence[str] | None,
    method: Method,
    epoch: int,
    *,
    group: str | None = None,
    fields: Fields | None = None,
    baseline: ErrorCounts | None = None,
) -> list[bytes]:
    """Fits a class's reference. Returns the records to send, in order, each with the control header.

    `epoch` seeds the fit. If it is the epoch that the class will enter, the result equals `CDM.fit`'s.
    `baseline` is the class's usual error rate, from which a rise is measured.
    """
    label = sendable_label(label, names or range(rows.shape[1]))
    reference = make_reference(np.asarray(rows, np.float64), method, label, epoch, names)

    def encode(model: bytes, part: Floats, continues: bool) -> bytes:
        push = Push(
            version=_version(group),
            label=label,
            group=group,
            method=as_stored(method),
            width=rows.shape[1],
            names=tuple(names) if names else None,
            stride=reference.stride,
            margin=reference.margin,
            dependence=reference.dependence,
            model=model,
            rows=part.tobytes(),
            continues=continues,
            label_field=fields[0] if fields else None,
            features_field=fields[1] if fields else None,
            notes=reference.notes.encode() if model else b"",
            baseline=(int(baseline.predictions), int(baseline.errors))
            if baseline and not continues
            else None,
        )
        return msgspec.msgpack.encode(push)

    if reference.model is not None:
        # A worker that confirms its alarms needs the reference's rows too, so they are sent if they fit.
        for part in [reference.rows] if method.confirms else [reference.rows, rows[:0]]:
            if len(fitted := encode(reference.model.tobytes(), part, False)) <= _RECORD_BYTES:
                return [fitted]
    # Too few rows to fit, or too large a model: the rows go instead, and the worker fits them.
    step = (_RECORD_BYTES - len(encode(b"", rows[:0], False))) // (8 * rows.shape[1])
    if step < 1:
        raise UserError("the features' names alone fill a Kafka record: shorten them")
    starts = range(0, len(reference.rows), step)
    return [encode(b"", reference.rows[start : start + step], start > 0) for start in starts]


def _version(group: object) -> int:
    return VERSION if group is None else ADDRESSED_VERSION


def sendable_label(label: str, features: Sequence[object] = ()) -> str:
    """The canonical label. Raises UserError for a label or feature name that the workers would refuse."""
    try:
        checked_names(list(map(str, features)))
        text = checked_label(label)
    except Refusal as refusal:
        raise UserError(f"class {label[:60]!r}: {refusal}") from None
    if text is None:
        raise UserError("a label cannot be empty")
    return text
