"""The outline that a topic's records share: their maps and lists, with a `Leaf` for each value."""

from dataclasses import dataclass
from typing import Any

from worker.reading.mapping.paths import WHOLE_RECORD, dotted, find, key_name, place_name
from worker.reading.mapping.records import FieldMapping

# msgspec looks for a key among a struct's fields in turn, and builds a type for each level of a free value.
MOST_KEYS, MOST_FREE_DEPTH = 1024, 4


class Irregular(Exception):
    """The records have no outline that the quick way could follow."""


@dataclass(slots=True)
class Leaf:
    number: bool
    """It has always been one."""
    null: bool = False
    """It has always been null, and may stand for a map or a list."""
    depth: int = 0
    """Of the maps and lists in it. Only a field that the mapping never looks into has any."""


def sketch(fields: dict[Any, Any], mapping: FieldMapping) -> dict[str, Any]:
    whole = mapping.features_field == WHOLE_RECORD
    features, leaves_out = fields if whole else find(fields, mapping.features_field), mapping.leaves_out
    roles = (mapping.label_field, mapping.features_field, mapping.prediction_field, mapping.time_field)
    paths = [f".{dotted(path)}." for path in roles if path]

    def outline(value: Any, path: str, name: str | None) -> Any:
        """`name` is the value's as a feature, if it is or holds one."""
        if type(value) is not dict and type(value) is not list:
            return Leaf(type(value) in (int, float), value is None)
        if value is features:
            name = ""
        elif name is not None and leaves_out and leaves_out(name):
            name = None
        if name is None and not any(wanted.startswith(path) for wanted in paths):
            return Leaf(False, depth=_depth(value))
        if type(value) is list:
            names = [None if name is None else place_name(name, place) for place in range(len(value))]
            return [outline(item, f"{path}{place}.", names[place]) for place, item in enumerate(value)]
        if len(value) > MOST_KEYS or not set(map(type, value)) <= {str}:
            raise Irregular
        return {
            key: outline(inner, f"{path}{dotted(key)}.", None if name is None else key_name(name, key))
            for key, inner in value.items()
        }

    root: dict[str, Any] = outline(fields, ".", None)
    return root


def merged(one: Any, other: Any) -> Any:
    """An outline that both fit."""
    if type(one) is dict and type(other) is dict and len(one.keys() | other.keys()) <= MOST_KEYS:
        return one | {key: merged(one[key], inner) if key in one else inner for key, inner in other.items()}
    if type(one) is list and type(other) is list:
        return [*map(merged, one, other), *one[len(other) :], *other[len(one) :]]
    if type(one) is Leaf and type(other) is Leaf:
        return Leaf(one.number and other.number, one.null and other.null, max(one.depth, other.depth))
    for blank, rest in ((one, other), (other, one)):
        if type(blank) is Leaf and blank.null:
            return rest
    raise Irregular


def _depth(value: Any) -> int:
    if type(value) is not dict and type(value) is not list:
        return 0
    return 1 + max(map(_depth, value.values() if type(value) is dict else value), default=0)
