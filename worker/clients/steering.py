"""Sends references and resets to the workers, through the samples topic."""

import dataclasses
import functools
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import confluent_kafka

from cdm.arrays import Floats
from cdm.labels import canonical_label
from cdm.method import Method
from cdm.parts.errors import ErrorCounts
from cdm.status import ClassStatus
from worker.clients import Notify
from worker.clients.control_channel import ControlChannel
from worker.settings import Settings
from worker.state.records import DEFAULT_FIELDS
from worker.wire.control import (
    Fields,
    encode_reference,
    encode_reset,
    fit_differences,
)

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


class Steering:
    """Sends control records, and calls `notify` about anything that may keep them from having their effect.

    Without a `partitioner`, a record goes to every partition, since any of them may hold the class.
    Without a `group`, every group of workers that reads the topic obeys it.
    """

    def __init__(
        self, settings: Settings, notify: Notify, partitioner: str | None = None, group: str | None = None
    ) -> None:
        self._settings, self._notify, self._partitioner, self._group = settings, notify, partitioner, group
        self._channel = ControlChannel(settings, notify, group)
        self._channel.check_open(
            "a reference or reset",
            "To release held classes without either, restart them with CDM_AFTER_DRIFT=relearn",
        )
        self._checkpoints = self._channel.checkpoints or {}

    def reset(self, labels: Iterable[str]) -> list[ResetResult]:
        chosen = dict.fromkeys(canonical_label(label) or "" for label in labels)
        values = {
            label: encode_reset(label, group=self._group, as_json=self._channel.holds_json)
            for label in chosen
        }
        for label in values:
            self._channel.notify_if_unknown(label, "its reset")
            self._notify_if_missed(label, self._channel.monitors(label))
        records = [(label, p, value) for label, value in values.items() for p in self._route(label)]
        self._channel.send(records, "a reset is JSON too, and not msgpack, but it is no sample")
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
        self._channel.send(records, "a reference is msgpack, on which a JSON parser fails")
        size = method.reference_size
        return [Pushed(label, self._route(label), len(rows), size) for label, rows in classes.items()]

    def _route(self, label: str) -> list[int]:
        if self._partitioner is None:
            return self._channel.partitions
        return [_PARTITIONERS[self._partitioner](label.encode(), len(self._channel.partitions))]

    def _next_epoch(self, label: str, partition: int) -> int:
        status = self._channel.monitors(label).get(partition)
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

    def _notify_if_reshaped(self, label: str, width: int, names: Sequence[str] | None) -> None:
        monitors = self._channel.monitors(label)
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
        for checkpoint in self._checkpoints.values():
            if (known := set(checkpoint.names.get(label) or ())) and checkpoint.classes[label].seen:
                return [name for name in names if name not in known]
        return []

    def _notify_if_missed(self, label: str, monitors: dict[int, ClassStatus]) -> None:
        if missed := [p for p, status in monitors.items() if status.seen and p not in self._route(label)]:
            self._notify(
                f"class {label!r} has had samples in partition {missed[0]}, where {self._partitioner} "
                "does not send it: leave out --partitioner to reach every partition"
            )
