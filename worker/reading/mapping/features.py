"""Converts the features field, in any of its forms, to names and rows of floats."""

import csv
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from cdm.arrays import Floats
from cdm.method import MAX_FEATURES
from cdm.times import event_time
from cdm.values import feature_value
from worker.reading.formats.parsing import TIME_TYPES, parse_json
from worker.reading.mapping.changes import without_mongodb_types
from worker.reading.mapping.paths import flatten
from worker.reading.mapping.tensors import is_tensor_list, tensor_samples
from worker.records.limits import MAX_TEXT_BYTES
from worker.records.refusal import Refusal, checked_text

Names = tuple[str, ...]
Texts = dict[float, str]
PACKED: dict[str, np.dtype[Any]] = {"float32": np.dtype("<f4"), "float64": np.dtype("<f8")}


@dataclass(slots=True)
class FeatureReader:
    """Reads the features of one record, and collects what it meets on the way."""

    leaves_out: Callable[[str], bool] | None = None
    """Says whether a name is not a feature."""
    kept_places: Callable[[int], Sequence[int]] = range
    """Gives the places that are features, in a list of this length that has no names."""
    texts: Texts = field(default_factory=dict)
    """The text behind each category's code."""
    unreadable: str | None = None
    """Describes a value that could not be read, and was taken as missing."""

    def read(self, features: Any, fields: dict[Any, Any]) -> tuple[Names | None, Floats]:
        """`fields` is the whole record, which may have `names`, `dtype` and `count` for the samples."""
        if type(features) is str:
            features = decoded_text(features)
        if type(features) is dict:
            return self._named(features)
        if is_tensor_list(features):
            columns, features = tensor_samples(features)
            fields = {"names": columns}
        if type(features) is bytes:
            packed = unpacked(features, fields.get("dtype"), fields.get("count", 1))
            names, kept = self.kept_columns(fields.get("names"), packed.shape[1])
            return names, packed if len(kept) == packed.shape[1] else packed.take(kept, axis=1)
        if type(features) is not list or not features:
            raise Refusal(
                "bad_features", "the features must be a map, packed bytes or a list that is not empty"
            )
        is_matrix = type(features[0]) is list
        rows = features if is_matrix else [features]
        width = len(rows[0])
        _check_width(width)
        if any(type(row) is not list or len(row) != width for row in rows):
            raise Refusal("bad_features", "the samples of one record must be lists of one length")
        names, kept = self.kept_columns(fields.get("names") if is_matrix else None, width)
        return names, np.array([self._listed(row, kept) for row in rows])

    def _named(self, features: dict[Any, Any]) -> tuple[Names, Floats]:
        """One sample, from a map. A value of a time type is left out, since it would only ever rise."""
        names, row = [], []
        try:
            for name, value in flatten(features, self.leaves_out):
                if type(value) is not float:
                    if isinstance(value, TIME_TYPES):
                        continue
                    value = self._value(name, value)
                names.append(name)
                row.append(value)
                # Checked in the loop, since a long key above a long list would make gigabytes of names.
                if len(name) > MAX_TEXT_BYTES or len(names) > MAX_FEATURES:
                    break
        except TypeError:
            raise Refusal("bad_features", "the features' names must be text, and differ") from None
        if len(names) > MAX_FEATURES:
            raise Refusal("too_many_features", f"the sample has more than {MAX_FEATURES} features")
        return checked_names(names), np.array([row])

    def kept_columns(self, names: Any, width: int) -> tuple[Names | None, Sequence[int]]:
        """The names and the places of the columns that are features. Raises Refusal for bad names."""
        if not width:
            raise Refusal("bad_features", "the record has no feature values")
        if names is not None and (type(names) is not list or len(names) != width):
            raise Refusal("bad_features", f"names must be a list of {width} names")
        names = None if names is None else checked_names(names)
        if self.leaves_out is None:
            return names, range(width)
        kept = (
            [at for at, name in enumerate(names) if not self.leaves_out(name)]
            if names
            else self.kept_places(width)
        )
        if not kept:
            raise Refusal("bad_features", "every feature is left out by the ignore setting")
        return names and tuple(names[at] for at in kept), kept

    def _listed(self, row: list[Any], kept: Sequence[int]) -> list[float]:
        return [value if type(value := row[at]) is float else self._value(str(at), value) for at in kept]

    def _value(self, name: str, value: object) -> float:
        try:
            is_time = isinstance(value, TIME_TYPES)
            return float(event_time(value)) if is_time else feature_value(value, self.texts)
        except ValueError as error:
            if type(value) in (dict, list):  # the list is not a row of values at all
                raise Refusal("bad_features", str(error)) from None
            self.unreadable = f"feature {name[:MAX_TEXT_BYTES]!r}: {error}"
            return math.nan


def is_json(text: str) -> bool:
    return text.lstrip().startswith(("{", "["))


def decoded_text(text: str) -> Any:
    """The map or list that JSON or CSV text spells. Several lines of CSV are several samples. Raises Refusal.

    >>> decoded_text('{"a": 1}'), decoded_text('1.5,"a,b"'), decoded_text("1,2\\n3,4\\n")
    ({'a': 1}, ['1.5', 'a,b'], [['1', '2'], ['3', '4']])
    """
    if is_json(text):
        try:
            fields = parse_json(b'{"features":%s}' % text.encode(errors="replace"))
        except Refusal as refusal:
            raise Refusal("bad_features", f"the text in the features field: {refusal}") from None
        return without_mongodb_types(fields["features"])
    try:
        rows = [row for row in csv.reader(text.splitlines(keepends=True)) if row]
    except csv.Error:
        rows = []
    # One cell is more often an id or an encoded payload than a model's only feature.
    if not rows or (len(rows[0]) == 1 and not _is_number(rows[0][0])):
        raise Refusal("bad_features", "the features field holds text that is neither JSON nor CSV")
    return rows[0] if len(rows) == 1 else rows


def _is_number(text: str) -> bool:
    texts: Texts = {}
    return not math.isnan(feature_value(text, texts)) and not texts


def checked_names(names: Sequence[Any]) -> Names:
    """Returns the names if they can be a sample's. Raises Refusal otherwise."""
    _check_width(len(names))
    if not set(map(type, names)) <= {str} or len(set(names)) < len(names):
        raise Refusal("bad_features", "the features' names must be text, and differ")
    if not "".join(names).isascii() or max(map(len, names), default=0) > MAX_TEXT_BYTES:
        for name in names:
            checked_text(name, "bad_features", "a feature's name")
    return tuple(names)


def valid_text(text: str) -> str:
    """A category's text as msgpack can hold it. JSON can spell half a surrogate pair, and UTF-8 cannot."""
    return text if text.isascii() else text.encode(errors="replace").decode()


def unpacked(data: bytes | memoryview, dtype: object, count: object) -> Floats:
    """`count` rows from little-endian floats. Raises Refusal."""
    if type(dtype) is not str or dtype not in PACKED:
        raise Refusal("bad_features", "packed features need a dtype of float32 or float64")
    if type(count) is not int or not 1 <= count <= len(data) or len(data) % (count * PACKED[dtype].itemsize):
        raise Refusal("bad_features", f"{len(data)} bytes do not divide into `count` samples of {dtype}")
    packed = np.frombuffer(data, PACKED[dtype]).reshape(count, -1)
    _check_width(packed.shape[1])
    with np.errstate(invalid="ignore"):  # a signalling NaN is missing too, and no reason for a warning
        return packed.astype(np.float64)


def _check_width(width: int) -> None:
    if width > MAX_FEATURES:
        raise Refusal("too_many_features", f"the sample has {width} features; the limit is {MAX_FEATURES}")
