"""JSON objects as rows, named by the mapping that reads a topic's records."""

import functools
import itertools
import re
from collections import Counter
from collections.abc import Iterator
from typing import Any

from cdm.method import MAX_FEATURES
from worker.reading.mapping import changes
from worker.reading.mapping.paths import ABSENT, WHOLE_RECORD, dotted, find, flatten, key_name, place_name
from worker.reading.mapping.records import FieldMapping
from worker.records.refusal import Refusal
from worker.tables.choice import ColumnChoice
from worker.tables.grid import HEAD_ROWS, MOST_UNPLACED, Grid, NumberedRow, TableError, blocks_of

Object = dict[str, Any]
NumberedObject = tuple[int, Object]


def grid_of(objects: Iterator[NumberedObject], choice: ColumnChoice, notices: list[str]) -> Grid:
    """Flat rows or, if the first objects have the field of features, sample records."""
    objects = _without_envelopes(objects, choice.settings.features_field, notices)
    first = list(itertools.islice(objects, HEAD_ROWS))
    objects = itertools.chain(first, objects)
    field: str | None = choice.settings.features_field
    shapes = [shape for _, value in first if isinstance(shape := find(value, field or ""), list | dict)]
    if shapes and field != WHOLE_RECORD:
        flat = _Samples(choice, shapes).rows(objects)
    else:
        field = WHOLE_RECORD if field == WHOLE_RECORD else None
        flat = ((line, _flattened(line, value)) for line, value in objects)
    head = list(itertools.islice(flat, HEAD_ROWS))
    keys = _keys([value for _, value in head])
    unplaced: dict[str, int | str] = {}
    rows = _cells(itertools.chain(head, flat), keys, unplaced)
    exact = field is not None
    blocks = blocks_of(rows, len(keys), exact=exact)
    return Grid(
        keys,
        blocks,
        nested=True,
        features_field=field,
        exact=exact,
        unplaced=unplaced,
        is_optional=lambda name: True,
    )


def _keys(rows: list[Object]) -> list[str]:
    """In the order in which they first come. A null in place of an object or list is no column of its own."""
    keys = list(dict.fromkeys(key for row in rows for key in row))
    parents = {key[: cut.start()] for key in keys for cut in re.finditer(r"[.\[]", key)}
    return [key for key in keys if key not in parents or any(row.get(key) is not None for row in rows)]


def _flattened(line: int, value: Object) -> Object:
    kinds = set(map(type, value.values()))
    if list not in kinds and dict not in kinds:
        return value
    leaves = list(flatten(value))
    if len(flat := dict(leaves)) < len(leaves):
        name = Counter(name for name, _ in leaves).most_common(1)[0][0]
        raise TableError(f"row {line} has two values named {name!r}: rename one")
    return flat


def _without_envelopes(
    objects: Iterator[NumberedObject], field: str, notices: list[str]
) -> Iterator[NumberedObject]:
    """As a worker takes them: Kafka Connect's decimals are numbers, and Debezium's deletions are no rows."""
    deletions = 0
    for line, value in objects:
        if changes.is_deletion(value) and (
            field == WHOLE_RECORD or not isinstance(find(value, field), list | dict)
        ):
            deletions += 1
            continue
        if changes.has_schema(value):
            try:
                value = changes.with_declared_types(value)
            except Refusal as refusal:
                raise TableError(f"row {line}: {refusal}") from None
            del value["schema"]
        yield line, value
    if deletions:
        notices.append(f"skipped {deletions:,} of the rows, which tell of deletions from a database")


def _cells(
    rows: Iterator[NumberedObject], keys: list[str], unplaced: dict[str, int | str]
) -> Iterator[NumberedRow]:
    """A key that the first rows lack has no column, as a worker would ignore it."""
    known = set(keys)
    for line, value in rows:
        if not known.issuperset(value) and len(unplaced) < MOST_UNPLACED:
            unplaced |= {key: line for key, cell in value.items() if key not in known and cell is not None}
            known |= unplaced.keys()
        yield line, list(map(value.get, keys))


class _Samples:
    """Sample records: each has an object of features, a list of them, or a list of such lists."""

    def __init__(self, choice: ColumnChoice, shapes: list[Any]) -> None:
        self._choice, self._field, self._dotted = (
            choice,
            choice.settings.features_field,
            dotted(choice.settings.features_field),
        )
        # Features without names are known by their place, so all the rows must have as many.
        self._length = Counter(map(self._length_of, shapes)).most_common(1)[0][0]
        self._path = functools.lru_cache(MAX_FEATURES)(functools.partial(key_name, self._field))
        self._places = [place_name(self._field, place) for place in range(self._length or 0)]

    @staticmethod
    def _length_of(features: Any) -> int | None:
        if isinstance(features, dict):
            return None
        return len(features[0] if features and isinstance(features[0], list) else features)

    def rows(self, objects: Iterator[NumberedObject]) -> Iterator[NumberedObject]:
        for line, value in objects:
            features = find(value, self._field)
            if self._length is None and isinstance(features, dict):
                inner = _flattened(line, features)
                yield (
                    line,
                    self._others(line, value)
                    | dict(zip(map(self._path, inner), inner.values(), strict=True)),
                )
            elif self._length and isinstance(features, list) and self._length_of(features) == self._length:
                yield from ((line, row) for row in self._listed(line, value, features))
            else:
                expected = "an object" if self._length is None else f"a list of {self._length} values"
                raise TableError(f"row {line}: {self._field!r} is not {expected}, as it is in the other rows")

    def _others(self, line: int, value: Object) -> Object:
        """The fields beside the features."""
        if self._field in value:
            return _flattened(line, {key: cell for key, cell in value.items() if key != self._field})
        return dict(flatten(value, lambda name: dotted(name) == self._dotted))

    def _listed(self, line: int, value: Object, features: list[Any]) -> Iterator[Object]:
        others = self._others(line, value)
        if {list, dict}.isdisjoint(map(type, features)):
            yield others | dict(zip(self._places, features, strict=True))
            return
        choice = self._choice
        label = choice.label_name(others.__contains__)
        try:
            FieldMapping(label, self._field, choice.settings.prediction_field).read(value, b"any label")
        except Refusal as refusal:
            raise TableError(f"row {line}: {refusal}") from None
        keys = self._places
        if names := value.get("names"):
            keys = list(map(self._path, names))
            others = {key: cell for key, cell in others.items() if not key.startswith("names[")}
        predictions = (
            find(value, choice.settings.prediction_field) if choice.settings.prediction_field else ABSENT
        )
        if one_each := choice.settings.prediction_field if isinstance(predictions, list) else None:
            others = {
                k: cell for k, cell in others.items() if not dotted(k).startswith(f"{dotted(one_each)}.")
            }
        for number, sample in enumerate(features):
            row = others | dict(zip(keys, sample, strict=True))
            yield row | {one_each: predictions[number]} if one_each else row
