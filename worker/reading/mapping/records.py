"""Which of a record's fields are its label, prediction, time and features."""

from collections.abc import Callable, Sequence
from decimal import Decimal
from typing import Any, Self

from cdm.arrays import Floats
from cdm.method import MAX_FEATURES
from cdm.times import NO_TIME
from worker.reading.mapping import changes
from worker.reading.mapping.features import Names, Texts, listed_features, named_features
from worker.reading.mapping.paths import ABSENT, WHOLE_RECORD, Ignore, dotted, find, relative
from worker.reading.mapping.reading import Passed, Reading
from worker.reading.mapping.times import event_time
from worker.records.limits import MAX_TEXT_BYTES
from worker.records.refusal import Refusal, checked_label
from worker.settings import Settings


class FieldMapping:
    def __init__(
        self,
        label_field: str = "label",
        features_field: str = "features",
        prediction_field: str | None = None,
        time_field: str | None = None,
        ignore: Sequence[str] | None = None,
        *,
        keeps_label: bool = False,
    ) -> None:
        """With `keeps_label`, a label that stands among the features is also one of them."""
        self.label_field, self.features_field = label_field, features_field
        self.prediction_field, self.time_field = prediction_field, time_field
        self.ignore = Ignore(ignore, features_field)
        roles = (None if keeps_label else label_field, prediction_field, time_field)
        self._roles = {relative(path, features_field) for path in roles if path} - {None}
        self._answers: dict[str, bool] = {}
        self.leaves_out: Callable[[str], bool] | None = (
            self._leaves_out if self._roles or self.ignore else None
        )
        """Says whether a name inside the features field is no feature. None if all are."""
        self.skips_tombstones = dotted(features_field).rpartition(".")[2] == "after"
        """It reads Debezium's events, and Debezium follows each deletion with a tombstone."""
        steps = dotted(f"{label_field}.{features_field}").split(".")
        later = (self.leaves_out, prediction_field, time_field, any(map(str.isdecimal, steps)))
        self._simple = not any(later)

    @classmethod
    def of(cls, settings: Settings, *, keeps_label: bool = False) -> Self:
        """The settings of release 1 keep their meaning, under which nothing is left out of the features."""
        s = settings
        later = s.features_field == WHOLE_RECORD or any(
            (s.prediction_field, s.time_field, s.ignore, s.schema_registry_url)
        )
        paths = (s.label_field, s.features_field, s.prediction_field, s.time_field)
        return cls(*paths, s.ignore, keeps_label=keeps_label or not later)

    def kept_places(self, width: int) -> list[int]:
        """The places of a list of features that are not left out."""
        leaves_out = self.leaves_out
        return [place for place in range(width) if not leaves_out or not leaves_out(str(place))]

    def read(self, fields: dict[Any, Any], key: bytes | None, timestamp: int = NO_TIME) -> Reading | Passed:
        """`key` and `timestamp` are the record's. Raises Refusal."""
        if enveloped := changes.has_schema(fields):
            fields = changes.with_decimals(fields)
        whole = self.features_field == WHOLE_RECORD
        features = fields if whole else find(fields, self.features_field)
        if (whole or features is None or features is ABSENT) and changes.is_deletion(fields):
            return Passed.SKIPPED
        if features is ABSENT:
            raise Refusal("bad_features", f"the record has no field {self.features_field!r}")
        found = find(fields, self.label_field)
        label = _label(key if found is ABSENT else found)
        if label is None:
            return Passed.UNLABELLED
        texts: Texts = {}
        names, rows = self.features(features, fields, texts)
        if len(rows) > 1:
            self._check_one_class(fields, label, len(rows))
        time = self._time(fields) if self.time_field else timestamp
        predictions = self._predictions(fields, len(rows)) if self.prediction_field else None
        simple = self._simple and not enveloped and (type(features) is not dict or names == tuple(features))
        return Reading(label, names, rows, time, predictions, texts, found is ABSENT, simple)

    def features(self, features: Any, fields: dict[Any, Any], texts: Texts) -> tuple[Names | None, Floats]:
        leaves_out = self.leaves_out
        if type(features) is dict:
            return named_features(features, leaves_out, texts)
        names, rows = listed_features(features, fields, texts)
        if leaves_out is None:
            return names, rows
        if names is None:
            kept = self.kept_places(rows.shape[1])
        else:
            kept = [place for place, name in enumerate(names) if not leaves_out(name)]
            names = tuple(names[place] for place in kept)
        if not kept:
            raise Refusal("bad_features", "every feature is left out by the ignore setting")
        return names, rows.take(kept, axis=1)

    def _leaves_out(self, name: str) -> bool:
        answer = self._answers.get(name)
        if answer is None:
            answer = dotted(name) in self._roles or self.ignore.matches(name)
            if len(name) <= MAX_TEXT_BYTES and len(self._answers) < 2 * MAX_FEATURES:
                self._answers[name] = answer
        return answer

    def _check_one_class(self, fields: dict[Any, Any], label: str, count: int) -> None:
        """A model server logs a batch as one record, with a list of answers of which the path picks one."""
        parent, _, last = dotted(self.label_field).rpartition(".")
        labels = find(fields, parent) if last.isdecimal() else None
        if type(labels) is list and len(labels) == count and any(_label(one) != label for one in labels):
            raise Refusal(
                "bad_label",
                f"the record's {count} samples have different labels, and a record is of one class: "
                f"to take its first sample, set the features field to {self.features_field}.0",
            )

    def _time(self, fields: dict[Any, Any]) -> int:
        value = find(fields, self.time_field or "")
        try:
            return NO_TIME if value is ABSENT else event_time(value)
        except ValueError as error:
            raise Refusal("bad_time", f"field {self.time_field!r}: {error}") from None

    def _predictions(self, fields: dict[Any, Any], count: int) -> list[str | None] | None:
        value = find(fields, self.prediction_field or "")
        if value is ABSENT or value is None:
            return None
        try:
            if type(value) is list and len(value) == count:
                return list(map(_label, value))
            return [_label(value)] * count
        except Refusal as refusal:
            raise Refusal("bad_prediction", f"field {self.prediction_field!r}: {refusal}") from None


def _label(value: object) -> str | None:
    if type(value) is int and abs(value) < 2**64:  # the usual label, which needs no checks
        return str(value)
    return checked_label(float(value) if type(value) is Decimal else value)
