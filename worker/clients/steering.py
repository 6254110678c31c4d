"""Sends references, resets and forget records to the workers, through the samples topic."""

import dataclasses
import functools
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import confluent_kafka
from confluent_kafka.admin import AdminClient

from cdm.arrays import Floats
from cdm.labels import canonical_label
from cdm.method import Method
from cdm.parts.errors import ErrorCounts
from cdm.status import ClassStatus
from worker.clients import Notify
from worker.clients.checkpoints import read_checkpoints
from worker.clients.sender import Outgoing, Sender
from worker.clients.state_pruning import prune_state
from worker.clients.status import did_you_mean
from worker.clients.topic_format import in_registry_framing, topic_format
from worker.errors import UserError
from worker.kafka import connect
from worker.kafka.reading import partitions_of
from worker.records.record import CONTROL_HEADER
from worker.settings import Settings
from worker.state import Checkpoint
from worker.state.records import DEFAULT_FIELDS
from worker.wire.control import (
    FORGET_VERSION,
    Fields,
    Forget,
    encode_forget,
    encode_reference,
    encode_reset,
    fit_differences,
    sendable_label,
)

# A forget record is for no one class, but a compacted topic refuses a record without a key.
_FORGET_KEY = "cdm-forget"
_PARTITIONERS = {
    "murmur2": confluent_kafka.murmur2,
    "crc32": confluent_kafka.consistent,
    "fnv1a": confluent_kafka.fnv1a,
}


@dataclass(frozen=True)
class ResetResult:
    label: str
    partitions: list[int]


@dataclass(frozen=True)
class Pushed:
    label: str
    partitions: list[int]
    rows: int
    reference_size: int


@dataclass(frozen=True)
class Forgotten:
    labels: list[str]
    patterns: list[str]
    unfinished: bool
    partitions: list[int]
    classes: int | None
    """How many classes matched in the latest checkpoints, or None if those could not be read."""


class Steering:
    """Sends control records, and calls `notify` about anything that may keep them from having their effect.

    Without a `partitioner`, a record goes to every partition, since any of them may hold the class.
    Without a `group`, every group of workers that reads the topic obeys it.
    """

    def __init__(
        self, settings: Settings, notify: Notify, partitioner: str | None = None, group: str | None = None
    ) -> None:
        if group == "":
            raise UserError("a group cannot be empty: leave it out to reach every group")
        self._settings, self._notify, self._partitioner, self._group = settings, notify, partitioner, group
        self._admin = admin = connect(settings)
        self._partitions = partitions_of(admin, settings, settings.samples_topic)
        self._in_json = self._holds_json(admin)
        self._checkpoints: dict[int, Checkpoint] | None
        try:
            self._checkpoints = self._read_checkpoints(admin)
        except UserError as error:
            self._checkpoints = None
            notify(f"cannot read the workers' classes and settings, so they are not checked: {error}")

    def reset(self, labels: Iterable[str]) -> list[ResetResult]:
        chosen = dict.fromkeys(canonical_label(label) or "" for label in labels)
        values = {label: encode_reset(label, group=self._group, as_json=self._in_json) for label in chosen}
        for label in values:
            self._notify_if_unknown(label, "its reset")
        self._notify_if_shared("a reset is JSON too, and not msgpack, but it is no sample")
        self._send([(label, p, value) for label, value in values.items() for p in self._route(label)])
        return [ResetResult(label, self._route(label)) for label in values]

    def push(
        self,
        classes: Mapping[str, Floats],
        names: Sequence[str] | None,
        baselines: Mapping[str, ErrorCounts] | None = None,
    ) -> list[Pushed]:
        """Sends each class its rows as a reference, with its usual error rate if `baselines` has one.

        Every class is fitted before any is sent, so that an error leaves all references as they were.
        """
        method, records = self._method(), []
        encode = functools.partial(encode_reference, group=self._group, fields=self._fields())
        for label, rows in classes.items():
            self._notify_if_reshaped(label, rows.shape[1], names)
            baseline = (baselines or {}).get(label)
            fit = functools.cache(functools.partial(encode, label, rows, names, method, baseline=baseline))
            for partition in self._route(label):
                records += [(label, partition, value) for value in fit(self._next_epoch(label, partition))]
        self._notify_if_shared("a reference is msgpack, on which a JSON parser fails")
        self._send(records)
        size = method.reference_size
        return [Pushed(label, self._route(label), len(rows), size) for label, rows in classes.items()]

    def forget(self, names: Iterable[str], *, unfinished: bool = False, offline: bool = False) -> Forgotten:
        """Drops the classes with these names or patterns. The record always goes to every partition.

        With `unfinished`, only classes that never finished learning are dropped, and `names` may be empty.
        With `offline`, they are also deleted from the state topic at once. The workers must then be stopped.
        """
        forget = self._forget_record(list(dict.fromkeys(names)), unfinished)
        value, is_named = encode_forget(forget, as_json=self._in_json), forget.matcher()
        chosen = {
            partition: {
                label
                for label, status in checkpoint.classes.items()
                if is_named(label) and (not unfinished or (status.phase, status.epoch) == ("learning", 0))
            }
            for partition, checkpoint in (self._checkpoints or {}).items()
        }
        if offline:
            if self._checkpoints is None:
                raise UserError("--offline needs the workers' checkpoints, which could not be read")
            prune_state(self._admin, self._settings, self._checkpoints, chosen)
        self._notify_if_shared("a forget record is JSON too, and not msgpack, but it is no sample")
        self._send([(_FORGET_KEY, partition, value) for partition in self._partitions])
        count = None if self._checkpoints is None else len(set().union(*chosen.values()))
        return Forgotten(list(forget.labels), list(forget.patterns), unfinished, self._partitions, count)

    def _forget_record(self, names: list[str], unfinished: bool) -> Forget:
        """A name with wildcards is a pattern, unless the workers have a class of exactly that name."""
        if not (names or unfinished):
            raise UserError("name the classes to forget, or give --unfinished")
        patterns = [name for name in names if set(name) & set("*?[") and not self._monitors(name)]
        labels = [sendable_label(name) for name in names if name not in patterns]
        for label in labels:
            self._notify_if_unknown(label, "forgetting it")
        return Forget(
            version=FORGET_VERSION,
            labels=tuple(labels),
            patterns=tuple(patterns) if names else ("*",),
            unfinished=unfinished,
            group=self._group,
        )

    def _holds_json(self, admin: AdminClient) -> bool:
        topic = self._settings.samples_topic
        try:
            found = topic_format(admin, self._settings)
        except UserError as error:
            self._notify(f"not checking whether {topic} has readers that msgpack would break: {error}")
            return False
        if found == "registry":
            advice = ". To release held classes without either, restart them with CDM_AFTER_DRIFT=relearn"
            raise in_registry_framing(self._settings, "a reference or reset", advice)
        return found == "json"

    def _read_checkpoints(self, admin: AdminClient) -> dict[int, Checkpoint]:
        checkpoints = read_checkpoints(admin, self._settings, self._notify)
        groups = {checkpoint.position.group for checkpoint in checkpoints.values()}
        if groups and self._group is not None and self._group not in groups:
            raise UserError(
                f"{self._settings.state_topic} is the state of group {min(groups)!r}, not {self._group!r}: "
                "check the group and CDM_STATE_TOPIC"
            )
        return checkpoints

    def _send(self, records: list[tuple[str, int, bytes]]) -> None:
        sender = Sender(self._settings)
        for label, partition, value in records:
            sender.send(Outgoing(label, value), partition, control=True)
        sender.flush()

    def _route(self, label: str) -> list[int]:
        if self._partitioner is None:
            return self._partitions
        return [_PARTITIONERS[self._partitioner](label.encode(), len(self._partitions))]

    def _monitors(self, label: str) -> dict[int, ClassStatus]:
        checkpoints = (self._checkpoints or {}).items()
        return {partition: found.classes[label] for partition, found in checkpoints if label in found.classes}

    def _next_epoch(self, label: str, partition: int) -> int:
        status = self._monitors(label).get(partition)
        return 0 if status is None else status.epoch + (status.phase != "learning")

    def _method(self) -> Method:
        """The settings to fit under: the workers' own, except for those that the user gave explicitly."""
        ours = self._settings.method
        if not self._checkpoints:
            return ours
        theirs = next(iter(self._checkpoints.values())).position.method
        given = self._given(fit_differences(ours, theirs))
        try:
            return dataclasses.replace(theirs, **{name: getattr(ours, name) for name in given})
        except ValueError:
            return ours

    def _fields(self) -> Fields:
        """The workers' label and features fields, except for those that the user gave explicitly."""
        settings = self._settings
        ours = settings.label_field, settings.features_field
        if not self._checkpoints:
            return ours
        theirs = next(iter(self._checkpoints.values())).position.fields or DEFAULT_FIELDS
        pairs = dict(zip(("label_field", "features_field"), zip(ours, theirs, strict=True), strict=True))
        given = self._given({name: pair for name, pair in pairs.items() if pair[0] != pair[1]})
        label_field, features_field = (pair[name not in given] for name, pair in pairs.items())
        return label_field, features_field

    def _given(self, differences: Mapping[str, tuple[object, object]]) -> list[str]:
        """The differing settings that the user gave explicitly. Warns that the workers will refuse them."""
        given = [name for name in differences if name in self._settings.model_fields_set]
        if given:
            listed = ", ".join(f"{n}={differences[n][1]}, not {differences[n][0]}" for n in given)
            self._notify(
                f"the workers last ran with {listed}: if they still do, this push becomes dead letters"
            )
        return given

    def _notify_if_shared(self, problem: str) -> None:
        if self._in_json:
            self._notify(
                f"topic {self._settings.samples_topic} holds JSON; {problem}: its other readers must skip "
                f"records with the header {CONTROL_HEADER}, or let `cdm ingest` give the workers their own"
            )

    def _notify_if_unknown(self, label: str, action: str) -> None:
        if self._checkpoints is None:
            return
        if not (monitors := self._monitors(label)):
            known = {name for checkpoint in self._checkpoints.values() for name in checkpoint.classes}
            hint = did_you_mean(label, known)
            self._notify(f"the workers know no class {label!r}, so {action} changes nothing{hint}")
        self._notify_if_missed(label, monitors)

    def _notify_if_reshaped(self, label: str, width: int, names: Sequence[str] | None) -> None:
        monitors = self._monitors(label)
        if others := {status.width for status in monitors.values() if status.seen} - {width}:
            self._notify(
                f"class {label!r} has had {min(others)} features, and its reference has {width}: "
                "if that is not meant, push again with the right columns"
            )
        elif new := self._new_features(label, names or ()):
            self._notify(
                f"class {label!r} has had no feature {new[0]!r}: unless its samples now have it, it is blank "
                "in each and raises an alert, so push again with the right columns"
            )
        self._notify_if_missed(label, monitors)

    def _new_features(self, label: str, names: Sequence[str]) -> list[str]:
        for checkpoint in (self._checkpoints or {}).values():
            if (known := set(checkpoint.names.get(label) or ())) and checkpoint.classes[label].seen:
                return [name for name in names if name not in known]
        return []

    def _notify_if_missed(self, label: str, monitors: dict[int, ClassStatus]) -> None:
        if missed := [p for p, status in monitors.items() if status.seen and p not in self._route(label)]:
            self._notify(
                f"class {label!r} has had samples in partition {missed[0]}, where {self._partitioner} "
                "does not send it: leave out --partitioner to reach every partition"
            )
