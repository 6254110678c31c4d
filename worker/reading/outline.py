"""The outline of a record: its nested maps and lists, with a `Leaf` in place of each value.

The fast path compiles a reader for each outline that a topic's records have.
"""

from dataclasses import dataclass
from typing import Any

from cdm.patterns import dotted
from worker.reading.mapping.paths import WHOLE_RECORD, find, key_name, place_name
from worker.reading.mapping.records import FieldMapping

# msgspec searches a struct's fields one by one for each key, and needs a type for each level of nesting.
MOST_KEYS, MOST_FREE_DEPTH = 1024, 4


class Irregular(Exception):
    """The fast path cannot read records with this outline, so they stay on the general path."""


@dataclass(slots=True)
class Leaf:
    """What the records seen so far had at one place of the outline."""

    number: bool
    """Whether the value has always been a number."""
    null: bool = False
    """Whether the value has always been null. A later record may have a map or a list there."""
    depth: int = 0
    """How deeply the value nests. Above 0 only for scores, and for fields that the mapping never reads."""


def outline_of(fields: dict[Any, Any], mapping: FieldMapping) -> dict[str, Any]:
    """The outline of a decoded record. Raises Irregular."""
    whole = mapping.features_field == WHOLE_RECORD
    features, leaves_out = fields if whole else find(fields, mapping.features_field), mapping.leaves_out
    roles = (mapping.label_field, mapping.features_field, mapping.prediction_field, mapping.time_field)
    paths = [f".{dotted(path)}." for path in (*roles, mapping.version_field) if path]
    scores = f".{dotted(mapping.prediction_field or '')}."

    def outline(value: Any, path: str, name: str | None) -> Any:
        """`name` is the value's name among the features, or None if it is outside them."""
        if type(value) is not dict and type(value) is not list:
            return Leaf(type(value) in (int, float), value is None)
        if value is features:
            name = ""
        elif name is not None and leaves_out and leaves_out(name):
            name = None
        # Scores are read as a whole, so the prediction needs no outline of its own.
        is_scores = path == scores and len(value) > 1 and sum(one.startswith(path) for one in paths) == 1
        if name is None and (is_scores or not any(wanted.startswith(path) for wanted in paths)):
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
    """An outline that fits the records of both outlines. Raises Irregular."""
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
