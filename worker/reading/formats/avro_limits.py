"""Checks an Avro record against the limits on values and nesting before it is decoded.

Ten bytes can announce billions of nulls, and a recursive schema lets a record nest until the decoder's stack
overflows. Few schemas allow either, so for most records the length alone shows that no check is needed.
"""

import io
import math
from typing import Any, NamedTuple

from cdm.method import MAX_FEATURES
from worker.reading.formats.avro_types import is_decimal
from worker.reading.formats.declared_types import MAX_DECIMAL_BYTES
from worker.reading.formats.parsing import too_deep, too_many_values
from worker.records.limits import MAX_DECODED_VALUES, MAX_NESTING
from worker.records.refusal import Refusal

_FIXED_BYTES = {"null": 0, "boolean": 1, "float": 4, "double": 8}
# Nulls and records take no bytes, but real data has far fewer than this many of them for each byte.
_MOST_VALUES_PER_BYTE = 8


class _Bounds(NamedTuple):
    """The most that a value of one schema can decode to."""

    values: float
    """Not counting the items of arrays and maps."""
    values_per_byte: float = 0
    """What those items can add for each byte of the record."""
    depth: float = 0
    can_be_empty: bool = False
    """Whether the value can take no bytes at all."""


class AvroLimits:
    def __init__(self, schema: Any, named: dict[str, Any]) -> None:
        self._schema, self._named = schema, named
        self._known: dict[str, _Bounds] = {}
        self._has_decimals = False
        bounds = self._bounds(schema)
        self.harmless_bytes = -1.0
        """A payload up to this size cannot pass a limit, and needs no `check`."""
        if (
            bounds.depth <= MAX_NESTING
            and bounds.values <= MAX_DECODED_VALUES
            and bounds.values_per_byte < math.inf
        ):
            room = (MAX_DECODED_VALUES - bounds.values) / max(bounds.values_per_byte, 1e-9)
            self.harmless_bytes = min(room, 4 * MAX_DECIMAL_BYTES) if self._has_decimals else room

    def check(self, payload: bytes) -> None:
        """Raises Refusal if a limit is passed, and some other error if the bytes do not fit the schema."""
        _Walk(payload, self._named).skip(self._schema, 0)

    def _bounds(self, schema: Any) -> _Bounds:
        if type(schema) is str and schema in self._named:
            if schema not in self._known:
                self._known[schema] = _Bounds(math.inf, math.inf, math.inf)  # for a recursive schema
                self._known[schema] = self._bounds(self._named[schema])
            return self._known[schema]
        kind = _kind(schema)
        if kind in ("array", "map"):
            item = self._bounds(schema["items" if kind == "array" else "values"])
            most = math.inf if item.can_be_empty else max(item.values, item.values_per_byte)
            return _Bounds(1, most, item.depth + 1)
        if kind in ("union", "record"):
            members = schema if kind == "union" else [field["type"] for field in schema["fields"]]
            values, per_byte, depths, empty = zip(*map(self._bounds, members or ["null"]), strict=True)
            if kind == "union":
                return _Bounds(max(values), max(per_byte), max(depths))
            return _Bounds(1 + sum(values), max(per_byte), 1 + max(depths), all(empty))
        self._has_decimals |= is_decimal(schema)
        return _Bounds(1, can_be_empty=kind == "null" or (kind == "fixed" and schema["size"] <= 0))


class _Walk:
    """Steps through a payload without decoding it, and counts its values."""

    def __init__(self, payload: bytes, named: dict[str, Any]) -> None:
        self._read, self._named, self._values = io.BytesIO(payload).read, named, 0
        self._most_values = min(MAX_DECODED_VALUES, MAX_FEATURES + _MOST_VALUES_PER_BYTE * len(payload))

    def skip(self, schema: Any, depth: int) -> None:
        schema = self._named.get(schema, schema) if type(schema) is str else schema
        kind = _kind(schema)
        if kind == "union":
            return self.skip(schema[self._size()], depth)
        self._values += 1
        if self._values > self._most_values:
            raise too_many_values(self._most_values)
        if kind in ("record", "array", "map") and depth == MAX_NESTING:
            raise too_deep()
        if kind == "record":
            for field in schema["fields"]:
                self.skip(field["type"], depth + 1)
        elif kind in ("array", "map"):
            self._skip_blocks(schema, kind, depth + 1)
        elif kind in ("int", "long", "enum"):
            self._long()
        elif kind in _FIXED_BYTES:
            self._take(_FIXED_BYTES[kind])
        else:
            size = schema["size"] if kind == "fixed" else self._size()
            self._take(size)
            if size > MAX_DECIMAL_BYTES and is_decimal(schema):
                raise Refusal("too_large", f"a decimal has {size} bytes; the limit is {MAX_DECIMAL_BYTES}")

    def _skip_blocks(self, schema: Any, kind: str, depth: int) -> None:
        while count := self._long():
            if count < 0:  # the block's size in bytes follows
                self._long()
            if self._values + abs(count) > self._most_values:
                raise too_many_values(self._most_values)
            for _ in range(abs(count)):
                if kind == "map":
                    self._take(self._size())
                self.skip(schema["items" if kind == "array" else "values"], depth)

    def _take(self, size: int) -> None:
        if len(self._read(size)) != size:
            raise EOFError

    def _size(self) -> int:
        if (size := self._long()) < 0:
            raise ValueError("a negative size")
        return size

    def _long(self) -> int:
        number = 0
        for shift in range(0, 70, 7):
            [byte] = self._read(1)
            number |= (byte & 0x7F) << shift
            if byte < 0x80 and number < 2**64:
                return (number >> 1) ^ -(number & 1)
        raise ValueError("a number of over 64 bits")


def _kind(schema: Any) -> str:
    kind: str = "union" if type(schema) is list else schema if type(schema) is str else schema["type"]
    return "record" if kind == "error" else kind
