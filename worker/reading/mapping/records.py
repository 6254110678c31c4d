"""The rule from a record's fields to its label, prediction, version, time and features."""

import contextlib
from collections.abc import Callable, Sequence
from typing import Any, Self

from cdm.labels import is_unlabelled_key
from cdm.method import MAX_FEATURES, Unlabelled
from cdm.patterns import dotted
from cdm.times import NO_TIME, event_time
from worker.reading.mapping import changes
from worker.reading.mapping.features import FeatureReader, decoded_text, is_json
from worker.reading.mapping.paths import ABSENT, WHOLE_RECORD, feature_patterns, find, parents_of, relative
from worker.reading.mapping.predictions import predicted_class
from worker.reading.mapping.reading import Passed, Reading
from worker.reading.mapping.tensors import is_tensor_list
from worker.records.limits import MAX_TEXT_BYTES
from worker.records.refusal import Refusal, checked_label
from worker.settings import Settings


class FieldMapping:
    """Reads the samples of a decoded record, by the paths that the settings give."""

    def __init__(
        self,
        label_field: str = "label",
        features_field: str = "features",
        prediction_field: str | None = None,
        time_field: str | None = None,
        ignore: Sequence[str] | None = None,
        *,
        version_field: str | None = None,
        threshold: float | None = None,
        unlabelled: Unlabelled = "skip",
        keeps_label: bool = False,
    ) -> None:
        """With `keeps_label`, a label that lies inside the features field is also a feature."""
        self.label_field, self.features_field = label_field, features_field
        self.prediction_field, self.time_field = prediction_field, time_field
        self.version_field, self.threshold, self.unlabelled = version_field, threshold, unlabelled
        self.ignore = feature_patterns(ignore, features_field)
        roles = (None if keeps_label else label_field, prediction_field, version_field, time_field)
        self._roles = {relative(path, features_field) for path in roles if path} - {None}
        self._left_out: dict[str, bool] = {}
        self.leaves_out: Callable[[str], bool] | None = (
            self._leaves_out if self._roles or self.ignore else None
        )
        """Says whether a name inside the features field is not a feature. None if every name is one."""
        self.holds_table_rows = changes.holds_table_rows(features_field)
        """Whether the records may be a database's changes, where deletions and tombstones are normal."""
        self.key_stands_in = unlabelled == "skip" or label_field == "label"
        """Whether the key is the label of a record that lacks the label field.

        A team that watches unlabelled samples and names its label field means such a record to be unlabelled.
        """
        self.label_parents = parents_of(label_field)
        paths = (label_field, features_field, *roles[1:])
        self.parents = sorted({parent for path in paths if path for parent in parents_of(path) if parent})
        """The paths of the fields that the settings' paths lead through."""
        steps = dotted(f"{label_field}.{features_field}").split(".")
        self._simple = unlabelled == "skip" and not any(
            (self.leaves_out, *roles[1:], any(map(str.isdecimal, steps)))
        )

    @classmethod
    def of(cls, settings: Settings, *, keeps_label: bool = False) -> Self:
        """The mapping that the settings describe.

        Release 1 left nothing out of the features, not even the label. Settings that use nothing newer than
        release 1 keep that meaning.
        """
        paths = (settings.prediction_field, settings.time_field, settings.ignore)
        newer = (*paths, settings.version_field, settings.schema_registry_url, settings.unlabelled == "watch")
        return cls(
            settings.label_field,
            settings.features_field,
            *paths,
            version_field=settings.version_field,
            threshold=settings.prediction_threshold,
            unlabelled=settings.unlabelled,
            keeps_label=keeps_label or not (any(newer) or settings.features_field == WHOLE_RECORD),
        )

    def read(self, fields: dict[Any, Any], key: bytes | None, timestamp: int = NO_TIME) -> Reading | Passed:
        """`key` and `timestamp` are the Kafka record's. Raises Refusal."""
        record, whole = fields, self.features_field == WHOLE_RECORD
        if changes.has_schema(fields):
            fields = changes.with_declared_types(fields)
        features: Any = fields
        fields = self._with_decoded_parents(fields)
        if not whole:
            features = find(fields, self.features_field)
        if (self.holds_table_rows or features is None or features is ABSENT) and changes.is_deletion(fields):
            return Passed.SKIPPED
        if features is ABSENT:
            raise Refusal("bad_features", f"the record has no field {self.features_field!r}")
        is_plain = fields is record and type(features) is not str and not is_tensor_list(features)
        found = self._find_label(fields)
        label = self.label(key if found is ABSENT else found)
        try:
            reading = self._read_samples(fields, features, label, timestamp)
        except Refusal:
            if label is None and self.unlabelled == "skip":
                return Passed.UNLABELLED
            raise
        flat = type(features) is not dict or reading.names == tuple(features)
        reading.simple = self._simple and flat and is_plain and not reading.unreadable
        reading.keyed = found is ABSENT
        return reading

    def label(self, value: object) -> str | None:
        """The canonical label in a field or a key. Raises Refusal."""
        label = checked_label(value)
        if self.unlabelled == "watch" and label and is_unlabelled_key(label):
            if isinstance(value, bytes):  # the key under which an unlabelled sample is routed
                return None
            raise Refusal("bad_label", f"the label {label!r} is reserved for the samples that have none")
        return label

    def prediction(self, value: object, label: str | None) -> str | None:
        try:
            return predicted_class(value, self.threshold, label)
        except Refusal as refusal:
            raise Refusal("bad_prediction", f"field {self.prediction_field!r}: {refusal}") from None

    def kept_places(self, width: int) -> list[int]:
        """The places of a list of features that are not left out."""
        leaves_out = self.leaves_out
        return [place for place in range(width) if not leaves_out or not leaves_out(str(place))]

    def _with_decoded_parents(self, fields: dict[Any, Any]) -> dict[Any, Any]:
        """Lets a path lead into JSON text, by adding the decoded text under the path that leads to it."""
        for parent in self.parents:
            if type(text := find(fields, parent)) is str and is_json(text):
                with contextlib.suppress(Refusal):
                    fields = fields | {parent: decoded_text(text)}
        return fields

    def _find_label(self, fields: dict[Any, Any]) -> Any:
        """The label field's value, or ABSENT if the key stands in. A null above the label is a null label."""
        found = find(fields, self.label_field)
        if found is not ABSENT:
            return found
        is_null = any(find(fields, parent) is None for parent in self.label_parents)
        return ABSENT if self.key_stands_in and not is_null else None

    def _read_samples(self, fields: dict[Any, Any], features: Any, label: str | None, time: int) -> Reading:
        reader = FeatureReader(self.leaves_out, self.kept_places)
        names, rows = reader.read(features, fields)
        reading = Reading(label, names, rows, time, texts=reader.texts)
        unreadable = [("ignore", reader.unreadable)] if reader.unreadable else []
        if len(rows) > 1:
            self._check_one_class(fields, label, len(rows))
        if values := _for_each_sample(fields, self.prediction_field, len(rows)):
            predictions = [self.prediction(value, label) for value in values]
            reading.predictions = predictions if any(predictions) else None
        try:
            if values := _for_each_sample(fields, self.version_field, len(rows)):
                versions = list(map(checked_label, values))
                reading.versions = versions if any(versions) else None
        except Refusal as refusal:
            unreadable.append(("version_field", f"field {self.version_field!r}: {refusal}"))
        if self.time_field:
            reading.time = NO_TIME
            try:
                if (value := find(fields, self.time_field)) is not ABSENT:
                    reading.time = event_time(value)
            except ValueError as error:
                unreadable.append(("time_field", f"field {self.time_field!r}: {error}"))
        reading.unreadable = unreadable
        return reading

    def _leaves_out(self, name: str) -> bool:
        answer = self._left_out.get(name)
        if answer is None:
            answer = dotted(name) in self._roles or self.ignore.matches(name)
            if len(name) <= MAX_TEXT_BYTES and len(self._left_out) < 2 * MAX_FEATURES:
                self._left_out[name] = answer
        return answer

    def _check_one_class(self, fields: dict[Any, Any], label: str | None, count: int) -> None:
        """Refuses a model server's batch whose samples differ in label: the path picks only one label."""
        parent, _, last = dotted(self.label_field).rpartition(".")
        labels = find(fields, parent) if last.isdecimal() else None
        if type(labels) is list and len(labels) == count and any(checked_label(x) != label for x in labels):
            raise Refusal(
                "bad_label",
                f"the record's {count} samples have different labels, and a record is of one class: "
                f"to take its first sample, set the features field to {self.features_field}.0",
            )


def _for_each_sample(fields: dict[Any, Any], path: str | None, count: int) -> list[Any] | None:
    """A field's value for each of `count` samples: the items of a list that long, or else the whole value."""
    value = find(fields, path) if path else None
    if value is ABSENT or value is None:
        return None
    if type(value) is not list or (count == 1 and len(value) != 1):
        return [value] * count
    if len(value) != count:
        raise Refusal("bad_prediction", f"field {path!r} has {len(value)} values for {count} samples")
    return value
