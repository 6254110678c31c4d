"""Reads the input tensors of the Open Inference Protocol (KServe v2) as named features."""

from collections.abc import Iterator
from typing import Any

from cdm.method import MAX_FEATURES
from worker.reading.mapping.paths import place_name
from worker.records.refusal import Refusal, checked_text


def is_tensor_list(features: Any) -> bool:
    """Whether the value is like a request's `inputs`: maps that each have a `name` and a list of `data`."""
    return type(features) is list and bool(features) and all(map(_is_tensor, features))


def tensor_samples(tensors: list[dict[str, Any]]) -> tuple[list[str], list[list[Any]]]:
    """The features' names, and a row for each sample. The first dimension of each tensor counts the samples.

    With `content_type: pd`, a request has a tensor for each column of a frame.

    >>> tensor_samples([{"name": "age", "shape": [2], "data": [31, 40]},
    ...                 {"name": "geo", "shape": [2, 2], "data": [1, 2, 3, 4]}])
    (['age', 'geo[0]', 'geo[1]'], [[31, 1, 2], [40, 3, 4]])
    """
    names: list[str] = []
    columns: list[list[Any]] = []
    for tensor in tensors:
        name = checked_text(tensor["name"], "bad_features", "a tensor's name")
        shape, values = tensor.get("shape"), list(_flattened(tensor["data"]))
        count = shape[0] if type(shape) is list and shape else 1
        # A lone vector is one sample. Beside other tensors, it is a column with a value for each sample.
        if len(tensors) == 1 and type(shape) is list and len(shape) == 1:
            count = 1
        if type(count) is not int or not 1 <= count <= len(values) or len(values) % count:
            raise Refusal("bad_features", f"the data of tensor {name[:60]!r} do not fit its shape")
        if columns and count != len(columns[0]):
            raise Refusal(
                "bad_features", "the tensors differ in their first dimension, which counts the samples"
            )
        if (
            type(parameters := tensor.get("parameters")) is dict
            and parameters.get("content_type") == "datetime"
        ):
            continue
        width = len(values) // count
        if len(names) + width > MAX_FEATURES:
            raise Refusal("too_many_features", f"the tensors have more than {MAX_FEATURES} features")
        names += [name] if width == 1 else [place_name(name, place) for place in range(width)]
        columns += [values[place::width] for place in range(width)]
    return names, list(map(list, zip(*columns, strict=True)))


def _is_tensor(value: Any) -> bool:
    return type(value) is dict and type(value.get("name")) is str and type(value.get("data")) is list


def _flattened(data: list[Any]) -> Iterator[Any]:
    for item in data:
        yield from _flattened(item) if type(item) is list else (item,)
