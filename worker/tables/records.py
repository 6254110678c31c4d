"""Reads a file of sample records, such as an export of a topic, with the mapping that reads topics."""

import functools
import itertools
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace

from cdm.patterns import dotted
from cdm.times import NO_TIME
from worker.reading.mapping.paths import ABSENT, WHOLE_RECORD, find, key_name, place_name
from worker.reading.mapping.reading import Passed, Reading
from worker.reading.mapping.records import FieldMapping
from worker.records.refusal import Refusal
from worker.tables.choice import ColumnChoice
from worker.tables.grid import HEAD_ROWS, Grid, TableError
from worker.tables.header import as_path
from worker.tables.objects import NumberedObject, Object, flattened, object_grid, parent_paths

_SEARCHED_RECORDS = 100
# Kafka Connect's schema, and the names of a list of features, describe a record and are not its data.
_NOT_DATA = ("schema", "names")


def record_grid(records: Iterator[NumberedObject], choice: ColumnChoice, notices: list[str]) -> Grid:
    """A grid with a row for each sample. It has a column for each feature and for each other field."""
    head = list(itertools.islice(records, HEAD_ROWS))
    reader = _RecordRows(head, choice, notices)
    grid = object_grid(reader.rows(itertools.chain(head, records)))
    return replace(grid, features_field=choice.settings.features_field, is_mapped=True)


class _RecordRows:
    """Turns a record into a flat object for each of its samples, with the values that the mapping read."""

    def __init__(self, head: list[NumberedObject], choice: ColumnChoice, notices: list[str]) -> None:
        settings, self._notices = choice.settings, notices
        self._field = settings.features_field
        self._prefix = "" if self._field == WHOLE_RECORD else self._field
        keys = list({key for record in head[:_SEARCHED_RECORDS] for key in flattened(*record)})
        self._spellings = {as_path(path): path for path in sorted({*keys, *parent_paths(keys)})}
        label = choice.label_name(lambda name: as_path(name) in self._spellings)
        if choice.label == "label" and "label" not in self._spellings:
            label = settings.label_field  # it may lead into JSON text, which the keys do not show
        self._kept = list(map(self._spelled, choice.keep))
        self._mapping = mapping = FieldMapping(
            self._spelled(label),
            self._field,
            settings.prediction_field and self._spelled(settings.prediction_field),
            settings.time_field and self._spelled(settings.time_field),
            [*choice.ignore, *self._kept],
            version_field=settings.version_field and self._spelled(settings.version_field),
            threshold=settings.prediction_threshold,
        )
        roles = (mapping.label_field, mapping.prediction_field, mapping.version_field, mapping.time_field)
        self._mapped = {dotted(path) for path in (*roles, self._field, *_NOT_DATA) if path}
        self._has_nested_paths = any("." in path for path in self._mapped)
        # The ignored features get blank columns, so that a misspelt --ignore can still be refused.
        self._left_out: Object = {}
        self._leaves_out = mapping.leaves_out or (lambda name: False)
        mapping.leaves_out = mapping.leaves_out and self._note_left_out
        self._columns = functools.lru_cache(maxsize=64)(self._feature_columns)

    def rows(self, records: Iterator[NumberedObject]) -> Iterator[NumberedObject]:
        readings = self._readings(records)
        head = list(itertools.islice(readings, HEAD_ROWS))
        if not head:
            raise TableError("none of its records has a sample")
        causes = [cause for _, _, one in head for setting, cause in one.unreadable if setting == "time_field"]
        if causes and all(reading.time == NO_TIME for _, _, reading in head):
            raise TableError(f"--time-field gives no time in the first rows: {causes[0]}")
        # Features without names are known by their place, so all the records must have equally many.
        [(usual, _)] = Counter(_list_length(reading) for _, _, reading in head).most_common(1)
        for line, fields, reading in itertools.chain(head, readings):
            if _list_length(reading) != usual:
                expected = "an object" if usual is None else f"a list of {usual} values"
                raise TableError(f"row {line}: {self._field!r} is not {expected}, as it is in the other rows")
            yield from ((line, row) for row in self._samples(line, fields, reading))

    def _readings(self, records: Iterator[NumberedObject]) -> Iterator[tuple[int, Object, Reading]]:
        passed: Counter[Passed] = Counter()
        unreadable: set[str] = set()
        for line, fields in records:
            try:
                reading = self._mapping.read(fields, None)
            except Refusal as refusal:
                raise TableError(f"row {line}: {refusal}") from None
            if isinstance(reading, Passed):
                passed[reading] += 1
                continue
            for setting, cause in reading.unreadable:
                if setting not in unreadable:
                    unreadable.add(setting)
                    self._notices.append(f"row {line}: {cause}. Such values are taken as missing")
            yield line, fields, reading
        for why, count in passed.items():
            what = "report deletions" if why is Passed.SKIPPED else "have no label and cannot be read"
            self._notices.append(f"skipped {count:,} of the rows, which {what}")

    def _samples(self, line: int, fields: Object, reading: Reading) -> Iterator[Object]:
        """The label, time, prediction and version get a key only if the record has that field."""
        mapping, texts, count = self._mapping, reading.texts, len(reading.rows)
        shared = dict(self._left_out)
        if self._prefix:
            others = {key: value for key, value in fields.items() if key not in self._mapped}
            shared |= flattened(line, others, self._is_mapped if self._has_nested_paths else None)
        shared |= {path: value for path in self._kept if (value := find(fields, path)) is not ABSENT}
        roles = [
            (mapping.label_field, None if reading.label is None else [reading.label] * count),
            (mapping.time_field, None if reading.time == NO_TIME else [reading.time] * count),
            (mapping.prediction_field, reading.predictions),
            (mapping.version_field, reading.versions),
        ]
        present = [
            (path, values or [None] * count)
            for path, values in roles
            if path and (values or find(fields, path) is not ABSENT)
        ]
        columns = self._columns(reading.names, reading.rows.shape[1])
        for index, row in enumerate(reading.rows.tolist()):
            features = dict(zip(columns, map(texts.get, row, row) if texts else row, strict=True))
            yield shared | features | {path: values[index] for path, values in present}

    def _is_mapped(self, path: str) -> bool:
        return dotted(path) in self._mapped

    def _feature_columns(self, names: tuple[str, ...] | None, width: int) -> list[str]:
        if names is not None:
            return [key_name(self._prefix, name) for name in names]
        places = (place for place in itertools.count() if not self._leaves_out(str(place)))
        return [place_name(self._prefix, place) for place in itertools.islice(places, width)]

    def _note_left_out(self, name: str) -> bool:
        if is_left_out := self._leaves_out(name):
            is_place = name.isdecimal() and self._prefix
            column = place_name(self._prefix, int(name)) if is_place else key_name(self._prefix, name)
            self._left_out[column] = None
        return is_left_out

    def _spelled(self, name: str) -> str:
        """The path as the records spell it. In a table, names match in any case, and within the features."""
        found = (self._spellings.get(as_path(path)) for path in (name, key_name(self._prefix, name)))
        return next(filter(None, found), name)


def _list_length(reading: Reading) -> int | None:
    return reading.rows.shape[1] if reading.names is None else None
