"""Encodes the sample records that producers write: one sample, or many of one class with one time."""

import functools
from collections.abc import Mapping, Sequence
from typing import Any

import msgpack
import msgspec
import numpy as np

from cdm.arrays import Floats
from worker.reading.formats.parsing import parse
from worker.reading.mapping.described import DescribedMapping, is_described
from worker.reading.mapping.features import PACKED
from worker.reading.mapping.paths import WHOLE_RECORD
from worker.reading.mapping.reading import Passed, Samples
from worker.reading.mapping.records import FieldMapping
from worker.reading.packed import Dtype

__all__ = ["Samples", "decode_samples", "encode_packed", "encode_sample"]


def decode_samples(
    value: bytes | None, key: bytes | None, label_field: str, features_field: str
) -> Samples | None:
    """The labelled samples of a msgpack or JSON record, or None if it has none. Raises Refusal.

    Release 1's example job calls this. `worker.reading.BatchReader` reads every format, under all settings.
    """
    reading = _mapping(label_field, features_field, is_described(value or b"")).read(parse(value), key)
    return None if isinstance(reading, Passed) or reading.label is None else reading.samples


@functools.lru_cache(maxsize=16)
def _mapping(label_field: str, features_field: str, described: bool) -> FieldMapping:
    if described:
        return DescribedMapping(None)
    return FieldMapping(label_field, features_field, keeps_label=features_field != WHOLE_RECORD)


def encode_sample(
    label: object,
    features: Sequence[object] | Mapping[str, object],
    *,
    label_field: str = "label",
    features_field: str = "features",
    as_json: bool = False,
    others: Mapping[str, object] | None = None,
) -> bytes:
    """One sample. `others` are more fields by their paths, such as its prediction and time.

    >>> encode_sample("cat", {"age": 3, "weight": None}, label_field="truth.label", as_json=True)
    b'{"truth":{"label":"cat"},"features":{"age":3,"weight":null}}'
    """
    if not as_json:
        return _packb(_nested({label_field: label, features_field: features, **(others or {})}))
    # JSON has no infinity. It would be written as null, which means missing.
    if isinstance(features, Mapping):
        features = {name: _spell_infinity(value) for name, value in features.items()}
    else:
        features = list(map(_spell_infinity, features))
    return msgspec.json.encode(_nested({label_field: label, features_field: features, **(others or {})}))


def encode_packed(
    label: object,
    rows: Floats,
    names: Sequence[str] | None = None,
    *,
    dtype: Dtype = "float64",
    label_field: str = "label",
    features_field: str = "features",
    others: Mapping[str, object] | None = None,
) -> bytes:
    """Many samples of one class, as packed floats. A float32 cannot hold a category's code."""
    fields = {label_field: label, features_field: rows.astype(PACKED[dtype]).tobytes()}
    fields |= {"dtype": dtype, "count": len(rows)} | ({} if names is None else {"names": list(names)})
    return _packb(_nested({**fields, **(others or {})}))


def _packb(fields: dict[str, Any]) -> bytes:
    packed: bytes = msgpack.packb(fields)
    return packed


def _spell_infinity(value: object) -> object:
    return str(value) if value in (np.inf, -np.inf) else value


def _nested(fields: dict[str, Any]) -> dict[str, Any]:
    record: dict[str, Any] = {}
    for path, value in fields.items():
        if path == WHOLE_RECORD:
            if not isinstance(value, Mapping):
                raise ValueError("only named features can be a record's own fields")
            record.update(value)
            continue
        *parents, name = path.split(".")
        node = record
        for parent in parents:
            node = node.setdefault(parent, {})
        node[name] = value
    return record
