"""Compiles an outline, a mapping and a class's shape into a function that reads such records.

msgspec decodes into structs made for the outline, which spares it a dictionary and a string for each key, and
one generated expression packs their fields in the shape's order. The function accepts only what the mapping
and `Shape.align` would read to the same values, and raises for all else. Its source has no record's text.
"""

import functools
import math
import struct
from collections.abc import Callable, Iterable
from typing import Annotated, Any

import msgspec

from cdm.method import MAX_FEATURES
from cdm.times import NO_TIME
from cdm.values import feature_value
from worker.reading.decoding import Decoding
from worker.reading.mapping import changes
from worker.reading.mapping.paths import ABSENT, WHOLE_RECORD, find_all, key_name, place_name
from worker.reading.mapping.records import FieldMapping
from worker.reading.mapping.times import TIME_TYPES, event_time
from worker.reading.outline import MOST_FREE_DEPTH, Irregular, Leaf
from worker.reading.queue import Codes
from worker.reading.shape import Shape
from worker.records.record import RecordLike

Read = Callable[[Any, RecordLike, Codes], tuple[Any, Any, int, bytes, int]]
"""Gives the label or else the key, the prediction or None, the time, the packed row, the unknown names."""

# Python builds a list for a call with more.
_MOST_ARGUMENTS = 30
_FEATURE: Any = float | str | bool | None
_SCALAR: Any = int | _FEATURE


def compile_read(outline: dict[str, Any], mapping: FieldMapping, shape: Shape, decoding: Decoding) -> Read:
    """Raises Irregular."""
    try:
        return _Compiler(outline, mapping, shape, decoding).read()
    except ValueError:  # msgspec takes no key with a quote or a control character
        raise Irregular from None


class _Compiler:
    def __init__(
        self, outline: dict[str, Any], mapping: FieldMapping, shape: Shape, decoding: Decoding
    ) -> None:
        self._outline, self._mapping, self._shape, self._decoding = outline, mapping, shape, decoding
        self._known = set(shape.names or ())
        whole = mapping.features_field == WHOLE_RECORD
        event = outline["payload"] if type(outline.get("payload")) is dict else outline
        if {"schema", "payload"} <= outline.keys() or (whole and changes.is_event(event)):
            raise Irregular
        self._features = outline if whole else self._node(mapping.features_field)
        self._label, self._time = self._node(mapping.label_field), self._node(mapping.time_field)
        self._prediction = self._node(mapping.prediction_field)
        if type(self._prediction) is list and len(self._prediction) == 1:
            [self._prediction] = self._prediction
        if any(node is not None and type(node) is not Leaf for node in self._roles()):
            raise Irregular
        self._row = self._listed_leaves()
        self._lines: list[str] = []
        self._places: dict[int, str] = {}
        """The expression of each leaf, by its id."""
        self._columns: dict[str, str] = {}
        self._sizes: dict[str, int] = {}
        """How many fields each variable's struct has."""
        self._scope: dict[str, Any] = {}

    def read(self) -> Read:
        kind = self._container(self._outline, "r", None)
        if self._row is None:
            row = [self._columns.get(name, "nan") for name in self._shape.names or ()]
        else:
            row = list(map(self._as_float, self._row))
        label, prediction, time = (self._places.get(id(node), "ABSENT") for node in self._roles())
        source = [
            "def read(value, record, codes):",
            "r, unknown = decode(value), 0",
            *self._lines,
            f"label, prediction, time = {label}, {prediction}, {time}",
            # As keys, True and 1 would be one.
            "if label is ABSENT: label = record.key()",
            "elif label is True or label is False: label = 'true' if label else 'false'",
            "if prediction is ABSENT: prediction = None",
            "elif prediction is True or prediction is False: prediction = 'true' if prediction else 'false'",
            f"time = {_TIME if self._mapping.time_field else 'record.timestamp()[1]'}",
            f"return label, prediction, time, {self._packed(row)}, unknown",
        ]
        scope = self._scope | _NAMES
        scope["decode"] = self._decoding.decoder(kind, self._outline)
        exec("\n    ".join(source), scope)
        read: Read = scope["read"]
        return read

    def _packed(self, row: list[str]) -> str:
        """The expression of the row's bytes."""
        parts = [row[at : at + _MOST_ARGUMENTS] for at in range(0, len(row), _MOST_ARGUMENTS)]
        self._scope |= {f"pack{len(part)}": struct.Struct(f"{len(part)}d").pack for part in (row, *parts)}
        variable = row[0].partition(".")[0]
        if row == [f"{variable}.f{place}" for place in range(self._sizes.get(variable, 0))]:
            return f"pack{len(row)}(*astuple({variable}))"
        calls = [f"pack{len(part)}({', '.join(part)})" for part in parts]
        return " + ".join(calls) if len(calls) <= 2 else f"b''.join([{', '.join(calls)}])"

    def _roles(self) -> tuple[Any, Any, Any]:
        return self._label, self._prediction, self._time

    def _node(self, path: str | None) -> Any:
        found = list(find_all(self._outline, path)) if path else []
        if len(found) > 1:
            raise Irregular
        return found[0] if found else None

    def _listed_leaves(self) -> list[Leaf] | None:
        """The shape's columns, if the features are a list."""
        row, shape = self._features, self._shape
        if type(row) is dict and shape.names:
            return None
        if type(row) is list and len(row) == 1 and type(row[0]) is list and "names" not in self._outline:
            [row] = row
        if type(row) is not list or not all(type(leaf) is Leaf and not leaf.depth for leaf in row):
            raise Irregular
        kept = [row[place] for place in self._mapping.kept_places(len(row))]
        if not shape.takes_lists or len(kept) != shape.width or len(row) > MAX_FEATURES:
            raise Irregular
        return kept

    def _container(self, node: Any, variable: str, name: str | None) -> Any:
        """The struct of a map or a list. `name` is None unless it holds named features."""
        if node is self._features and self._row is None:
            name = ""
        is_list, leaves_out = type(node) is list, self._mapping.leaves_out
        self._sizes[variable] = len(node)
        fields: list[Any] = []
        keys: dict[str, Any] = {}
        children: Iterable[tuple[Any, Any]] = enumerate(node) if is_list else node.items()
        for place, (key, child) in enumerate(children):
            inner = None if name is None else place_name(name, key) if is_list else key_name(name, key)
            if inner is not None and leaves_out and leaves_out(inner):
                inner = None
            if inner is not None:
                self._claim(inner)
            describe = self._leaf if type(child) is Leaf else self._nested
            kind, *default = describe(child, f"{variable}.f{place}", inner)
            # Outside named features a list's length has a meaning, so it must be the outline's.
            fields.append((f"f{place}", kind, *(default if name is not None or not is_list else ())))
            keys[f"f{place}"] = key
        options: dict[str, Any] = {"array_like": True} if is_list else {"rename": keys, "kw_only": True}
        return msgspec.defstruct(
            "Fields", fields, forbid_unknown_fields=True, gc=False, frozen=True, **options
        )

    def _claim(self, name: str) -> None:
        if name in self._columns or len(self._columns) >= MAX_FEATURES:
            raise Irregular
        self._columns[name] = "nan"

    def _nested(self, node: Any, place: str, name: str | None) -> tuple[Any, ...]:
        """The field's type, and its default if it may be absent."""
        variable, at = f"n{len(self._lines)}", len(self._lines)
        self._lines.append(f"{variable} = {place}")
        kind = self._container(node, variable, name)
        if _holds(node, self._features):
            return (kind,)
        try:
            empty = self._scope[f"{variable}_empty"] = kind()
        except TypeError:  # it has a list whose length matters
            return (kind,)
        unknown = int(name is not None and name not in self._known)
        self._lines[at] += f"\n    if {variable} is None: {variable} = {variable}_empty; unknown += {unknown}"
        return kind | None, empty

    def _leaf(self, leaf: Leaf, place: str, name: str | None) -> tuple[Any, ...]:
        self._places[id(leaf)] = place
        is_column = name in self._known or (self._row is not None and id(leaf) in self._row_ids)
        if name in self._known:
            self._columns[name] = self._as_float(leaf)
        elif name is not None:
            self._lines.append(f"unknown += counted({place})")
        if is_column and not self._is_role(leaf):
            return float if leaf.number else _FEATURE, math.nan
        if leaf is self._label or leaf is self._prediction or is_column:
            return _SCALAR, ABSENT
        if self._decoding.checks_all:
            return Any, ABSENT
        return _free(0 if name is not None or leaf is self._time else leaf.depth), ABSENT

    @functools.cached_property
    def _row_ids(self) -> set[int]:
        return set(map(id, self._row or ()))

    def _is_role(self, leaf: Leaf) -> bool:
        return any(leaf is role for role in self._roles())

    def _as_float(self, leaf: Leaf) -> str:
        place = self._places[id(leaf)]
        is_float = leaf.number and not self._is_role(leaf)
        return place if is_float else f"(v if type(v := {place}) is float else codes[v])"


def _holds(node: Any, wanted: Any) -> bool:
    children = node.values() if type(node) is dict else node if type(node) is list else ()
    return node is wanted or any(_holds(child, wanted) for child in children)


@functools.cache
def _free(depth: int) -> Any:
    """Any value so deep. Skipping it instead would let through bytes that the plain way refuses."""
    if depth > MOST_FREE_DEPTH:
        raise Irregular
    if not depth:
        return _SCALAR
    inner = _free(depth - 1)
    return _SCALAR | Annotated[list[inner], msgspec.Meta(max_length=MAX_FEATURES)] | dict[str, inner]  # type: ignore[valid-type]


def _counted(value: object) -> bool:
    """Whether a field that the shape lacks is there as a feature."""
    if value is ABSENT or isinstance(value, TIME_TYPES):
        return False
    if type(value) not in (float, int, str):
        feature_value(value)
    return True


_TIME = "NO_TIME if time is ABSENT else event_time(time)"
_NAMES: dict[str, Any] = {
    "ABSENT": ABSENT,
    "NO_TIME": NO_TIME,
    "nan": math.nan,
    "astuple": msgspec.structs.astuple,
    "event_time": event_time,
    "counted": _counted,
}
