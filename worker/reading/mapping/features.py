"""The value of the features field, in any of its forms, as names and rows of floats."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np

from cdm.arrays import Floats
from cdm.method import MAX_FEATURES
from cdm.values import feature_value
from worker.reading.mapping.paths import flatten
from worker.reading.mapping.times import TIME_TYPES, event_time
from worker.records.limits import MAX_TEXT_BYTES
from worker.records.refusal import Refusal, checked_text

Names = tuple[str, ...]
Texts = dict[float, str]
PACKED: dict[str, np.dtype[Any]] = {"float32": np.dtype("<f4"), "float64": np.dtype("<f8")}


def named_features(
    features: dict[Any, Any], leaves_out: Callable[[str], bool] | None, texts: Texts
) -> tuple[Names, Floats]:
    """One sample, from a map. A value of a time type is no feature, as in a table: it only ever rises."""
    names, row = [], []
    try:
        for name, value in flatten(features, leaves_out):
            if type(value) is not float:
                if isinstance(value, TIME_TYPES):
                    continue
                value = _named_value(name, value, texts)
            names.append(name)
            row.append(value)
            # Checked on the way, since a long key above a long list would make gigabytes of names.
            if len(name) > MAX_TEXT_BYTES or len(names) > MAX_FEATURES:
                break
    except TypeError:
        raise Refusal("bad_features", "the features' names must be text, and differ") from None
    if len(names) > MAX_FEATURES:
        raise Refusal("too_many_features", f"the sample has more than {MAX_FEATURES} features")
    return checked_names(names), np.array([row])


def listed_features(features: Any, fields: dict[Any, Any], texts: Texts) -> tuple[Names | None, Floats]:
    """Samples from a list, a list of lists or packed bytes. `fields` may describe the last two."""
    if type(features) is bytes:
        rows = _unpacked(features, fields)
    elif type(features) is not list or not features:
        raise Refusal("bad_features", "the features must be a map, packed bytes or a list that is not empty")
    elif type(features[0]) is list:
        rows = _matrix(features, texts)
    else:
        return None, _matrix([features], texts)
    if not rows.size:
        raise Refusal("bad_features", "the record has no feature values")
    names = fields.get("names")
    if names is not None and (type(names) is not list or len(names) != rows.shape[1]):
        raise Refusal("bad_features", f"names must be a list of {rows.shape[1]} names")
    return None if names is None else checked_names(names), rows


def checked_names(names: Sequence[Any]) -> Names:
    _check_width(len(names))
    if not set(map(type, names)) <= {str} or len(set(names)) < len(names):
        raise Refusal("bad_features", "the features' names must be text, and differ")
    if not "".join(names).isascii() or max(map(len, names), default=0) > MAX_TEXT_BYTES:
        for name in names:
            checked_text(name, "bad_features", "a feature's name")
    return tuple(names)


def as_floats(features: Iterable[object], texts: Texts | None = None) -> list[float]:
    try:
        return [value if type(value) is float else _value(value, texts) for value in features]
    except ValueError as error:
        raise Refusal("bad_features", str(error)) from None


def _value(value: object, texts: Texts | None) -> float:
    return float(event_time(value)) if isinstance(value, TIME_TYPES) else feature_value(value, texts)


def _named_value(name: str, value: object, texts: Texts) -> float:
    try:
        return feature_value(value, texts)
    except ValueError as error:
        raise Refusal("bad_features", f"{error}: leave {name[:MAX_TEXT_BYTES]!r} out with --ignore") from None


def _check_width(width: int) -> None:
    if width > MAX_FEATURES:
        raise Refusal("too_many_features", f"the sample has {width} features; the limit is {MAX_FEATURES}")


def _matrix(rows: list[Any], texts: Texts) -> Floats:
    width = len(rows[0])
    _check_width(width)
    if any(type(row) is not list or len(row) != width for row in rows):
        raise Refusal("bad_features", "the samples of one record must be lists of one length")
    return np.array([as_floats(row, texts) for row in rows])


def _unpacked(data: bytes, fields: dict[Any, Any]) -> Floats:
    dtype, count = fields.get("dtype"), fields.get("count", 1)
    if type(dtype) is not str or dtype not in PACKED:
        raise Refusal("bad_features", "packed features need a dtype of float32 or float64")
    if type(count) is not int or not 1 <= count <= len(data) or len(data) % (count * PACKED[dtype].itemsize):
        raise Refusal("bad_features", f"{len(data)} bytes do not divide into `count` samples of {dtype}")
    packed = np.frombuffer(data, PACKED[dtype]).reshape(count, -1)
    _check_width(packed.shape[1])
    with np.errstate(invalid="ignore"):  # a signalling NaN is one more way to say missing
        return packed.astype(np.float64)
