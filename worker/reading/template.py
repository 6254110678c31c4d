"""Compiles an outline, a mapping and a class's shape into a function that reads such records.

msgspec decodes a record into structs made for the outline, which saves a dictionary and a string for each
key. One generated expression then packs the structs' fields in the shape's order. The function accepts a
record only if the mapping and `Shape.align` would read the same values, and raises for any other. No text
from a record appears in the generated source.
"""

import functools
import math
import struct
from collections.abc import Callable, Iterable, Iterator
from typing import Annotated, Any

import msgspec

from cdm.method import MAX_FEATURES
from cdm.times import NO_TIME, event_time
from cdm.values import feature_value
from worker.reading.buffer import Codes
from worker.reading.decoding import Decoding
from worker.reading.formats.parsing import TIME_TYPES
from worker.reading.mapping import changes
from worker.reading.mapping.paths import ABSENT, WHOLE_RECORD, find_all, key_name, place_name
from worker.reading.mapping.records import FieldMapping
from worker.reading.outline import MOST_FREE_DEPTH, Irregular, Leaf
from worker.reading.shape import Shape
from worker.records.record import RecordLike

Read = Callable[[Any, RecordLike, Codes], tuple[Any, int, bytes, int]]
"""Takes a record's value, the record and a cache of category codes, and returns four things.

They are the spelling, the time, the packed row, and the number of features with unknown names. The spelling
is the label, prediction and version as the record has them, or just the label if the outline has no others.
"""

# A call with more arguments than this is slower, because Python builds a list for them.
_MOST_ARGUMENTS = 30
_FEATURE: Any = float | str | bool | None
_SCALAR: Any = int | _FEATURE


def compile_read(
    outline: dict[str, Any], mapping: FieldMapping, shape: Shape, decoding: Decoding, *, exact: bool
) -> Read:
    """With `exact`, the function accepts only records that have just the shape's names. Raises Irregular."""
    try:
        return _Compiler(outline, mapping, shape, decoding, exact).read()
    except ValueError:  # msgspec cannot make a struct for a key with a quote or a control character
        raise Irregular from None


class _Compiler:
    """Builds the struct types for an outline, and with them the source of the function that reads it."""

    def __init__(
        self, outline: dict[str, Any], mapping: FieldMapping, shape: Shape, decoding: Decoding, exact: bool
    ) -> None:
        self._exact = exact
        self._outline, self._mapping, self._shape, self._decoding = outline, mapping, shape, decoding
        self._known = set(shape.names or ())
        is_whole = mapping.features_field == WHOLE_RECORD
        self._features = outline if is_whole else self._node(mapping.features_field)
        if {"schema", "payload"} <= outline.keys():
            raise Irregular
        self._deleted = self._deletion_mark() if mapping.holds_table_rows else None
        self._label, self._time = self._node(mapping.label_field), self._node(mapping.time_field)
        self._prediction, self._version = (
            node[0] if type(node) is list and len(node) == 1 else node
            for node in map(self._node, (mapping.prediction_field, mapping.version_field))
        )
        if any(type(self._node(parent)) is Leaf for parent in mapping.parents):
            raise Irregular  # it may be null, or hold JSON text
        if any(node is not None and type(node) is not Leaf for node in self._roles()):
            raise Irregular
        self._row = self._listed_leaves()
        self._lines: list[str] = []
        self._places: dict[int, str] = {}
        """The Python expression that gives each leaf's value, by the leaf's id."""
        self._columns: dict[str, str] = {}
        """The Python expression of each named feature."""
        self._sizes: dict[str, int] = {}
        """How many fields each variable's struct has."""
        self._scope: dict[str, Any] = {}

    def read(self) -> Read:
        kind = self._container(self._outline, "r", None)
        if self._row is None:
            row = [self._columns.get(name, "nan") for name in self._shape.names or ()]
        else:
            row = list(map(self._as_float, self._row))
        if self._exact:
            self._lines.append("if unknown: raise ValueError")
        if self._deleted:
            self._lines.append(f"if {self._places[id(self._deleted)]} in (True, 'true'): raise ValueError")
        mapping = self._mapping
        source = [
            "def read(value, record, codes):",
            f"r, unknown, use_key = decode(value), 0, {mapping.key_stands_in}",
            *self._lines,
            *self._spelling(),
            f"time = {self._places.get(id(self._time), 'ABSENT')}",
            f"time = {_TIME if self._mapping.time_field else 'record.timestamp()[1]'}",
            f"return spelling, time, {self._packed(row)}, unknown",
        ]
        scope: dict[str, Any] = self._scope | _NAMES | {"threshold": mapping.threshold}
        scope |= {"labelled": mapping.label, "predict": mapping.prediction}
        scope["decode"] = self._decoding.decoder(kind, self._outline)
        exec("\n    ".join(source), scope)
        read: Read = scope["read"]
        return read

    def _deletion_mark(self) -> Any:
        """The leaf that marks a deleted row, if any. Raises Irregular if other fields may mark one."""
        event = self._outline["payload"] if type(self._outline.get("payload")) is dict else self._outline
        others = {key: None for key in event if key != "__deleted"}
        if changes.may_be_deletion(others) and self._features is not event.get("after"):
            raise Irregular
        if event is not self._outline and changes.may_be_deletion(dict.fromkeys(self._outline)):
            raise Irregular  # without its payload, the record itself would be the event
        return event.get("__deleted")

    def _spelling(self) -> Iterator[str]:
        """The lines that set `spelling`, which is a key in the fast path's cache of tags."""
        roles = {"label": self._label}
        if self._prediction or self._version:
            roles |= {"prediction": self._prediction, "version": self._version}
        for name, leaf in roles.items():
            yield f"{name} = {self._places.get(id(leaf), 'ABSENT')}"
            if name == "prediction" and self._mapping.threshold is not None:
                # Scores hardly ever repeat, so they would flood the cache.
                yield "if type(v := prediction) is float and not isnan(v): prediction = v >= threshold"
            default = "record.key() if use_key else None" if name == "label" else "None"
            yield f"if {name} is ABSENT: {name} = {default}"
            # True and 1 are different labels, but the same key of a dictionary.
            yield f"elif {name} is True or {name} is False: {name} = 'true' if {name} else 'false'"
        if self._prediction and self._prediction.depth:
            # The tuple tells the fast path that this is a class already, and no score.
            yield "if type(prediction) in (list, dict): prediction = predict(prediction, labelled(label)),"
        yield f"spelling = {', '.join(roles)}"

    def _packed(self, row: list[str]) -> str:
        """The Python expression that packs these expressions' values as float64."""
        parts = [row[at : at + _MOST_ARGUMENTS] for at in range(0, len(row), _MOST_ARGUMENTS)]
        self._scope |= {f"pack{len(part)}": struct.Struct(f"{len(part)}d").pack for part in (row, *parts)}
        variable = row[0].partition(".")[0]
        if row == [f"{variable}.f{place}" for place in range(self._sizes.get(variable, 0))]:
            return f"pack{len(row)}(*astuple({variable}))"
        calls = [f"pack{len(part)}({', '.join(part)})" for part in parts]
        return " + ".join(calls) if len(calls) <= 2 else f"b''.join([{', '.join(calls)}])"

    def _roles(self) -> tuple[Any, ...]:
        return self._label, self._prediction, self._version, self._time, self._deleted

    def _node(self, path: str | None) -> Any:
        """The part of the outline that a path leads to, or None. Raises Irregular for an ambiguous path."""
        found = list(find_all(self._outline, path)) if path else []
        if len(found) > 1:
            raise Irregular
        return found[0] if found else None

    def _listed_leaves(self) -> list[Leaf] | None:
        """The leaf for each column of the shape if the features are a list, or None if they are named."""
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
        """The struct type for a map or a list. `name` is its name as a feature, or None if it is none."""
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
            # A list must have the outline's length, unless its items are named features that may be absent.
            is_required = (is_list and (name is None or self._exact)) or (
                self._exact and inner in self._known
            )
            fields.append((f"f{place}", kind, *(() if is_required else default)))
            keys[f"f{place}"] = key
        options: dict[str, Any] = {"array_like": True} if is_list else {"rename": keys, "kw_only": True}
        return msgspec.defstruct(
            "Fields", fields, forbid_unknown_fields=True, gc=False, frozen=True, **options
        )

    def _claim(self, name: str) -> None:
        """Registers a feature's name. Two fields with one name are left to the general path to refuse."""
        if name in self._columns or len(self._columns) >= MAX_FEATURES:
            raise Irregular
        self._columns[name] = "nan"

    def _nested(self, node: Any, place: str, name: str | None) -> tuple[Any, ...]:
        """The type of a field that is a map or a list, and its default if the field may be absent."""
        variable, at = f"n{len(self._lines)}", len(self._lines)
        self._lines.append(f"{variable} = {place}")
        kind = self._container(node, variable, name)
        if _holds(node, self._features):
            return (kind,)
        try:
            empty = self._scope[f"{variable}_empty"] = kind()
        except TypeError:  # some field inside it is required
            return (kind,)
        unknown = int(name is not None and name not in self._known)
        self._lines[at] += f"\n    if {variable} is None: {variable} = {variable}_empty; unknown += {unknown}"
        if any(node is self._node(parent) for parent in self._mapping.label_parents):
            self._lines[at] += "; use_key = False"
        return kind | None, empty

    def _leaf(self, leaf: Leaf, place: str, name: str | None) -> tuple[Any, ...]:
        """The type and the default of a leaf's field. `place` is the expression that reads the field."""
        self._places[id(leaf)] = place
        is_column = name in self._known or (self._row is not None and id(leaf) in self._row_ids)
        if name in self._known:
            self._columns[name] = self._as_float(leaf)
        elif name is not None:
            self._lines.append(f"unknown += counted({place})")
        if is_column and not self._is_role(leaf):
            return float if leaf.number else _FEATURE, math.nan
        if leaf is self._prediction and not is_column:
            return _any_value(leaf.depth), ABSENT
        if is_column or (self._is_role(leaf) and leaf is not self._time):
            return _SCALAR, ABSENT
        if self._decoding.checks_all:
            return Any, ABSENT
        return _any_value(0 if name is not None or leaf is self._time else leaf.depth), ABSENT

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
def _any_value(depth: int) -> Any:
    """The msgspec type for values nested up to `depth` levels.

    Even an unused field needs a type, or msgspec would skip bytes that the general path refuses.
    """
    if depth > MOST_FREE_DEPTH:
        raise Irregular
    if not depth:
        return _SCALAR
    inner = _any_value(depth - 1)
    return _SCALAR | Annotated[list[inner], msgspec.Meta(max_length=MAX_FEATURES)] | dict[str, inner]  # type: ignore[valid-type]


def _counted(value: object) -> bool:
    """Whether a value whose name the shape lacks counts as an unknown feature. Raises if it is unreadable."""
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
    "isnan": math.isnan,
    "astuple": msgspec.structs.astuple,
    "event_time": event_time,
    "counted": _counted,
}
