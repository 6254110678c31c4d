"""Parses msgpack or JSON into a map of fields. Memory is bounded, whatever sizes the bytes announce."""

import codecs
import contextlib
import json
import re
from collections.abc import Callable
from datetime import date, time
from typing import Annotated, Any

import msgpack
import msgspec
import numpy as np

from cdm.method import MAX_FEATURES
from worker.records.limits import MAX_NESTING, MAX_RECORD_BYTES
from worker.records.refusal import Refusal

TIME_TYPES = (date, time, msgpack.Timestamp)
"""The Python types that the formats decode their times to."""

_MSGPACK_MAP_STARTS = frozenset([*range(0x80, 0x90), 0xDE, 0xDF])
_JSON_STRING = re.compile(rb'"(?:[^"\\]|\\.)*+"?', re.DOTALL)

# Most samples are shallow maps. A typed decoder reads those fastest, and can neither nest nor over-allocate.
_List = Annotated[list[int | float | str | bool | None], msgspec.Meta(max_length=MAX_FEATURES)]
_Leaf = int | float | str | bool | None | _List
_Shallow = _Leaf | dict[str, _Leaf | dict[str, _Leaf]]
_shallow_json = msgspec.json.Decoder(dict[str, _Shallow]).decode
_shallow_msgpack = msgspec.msgpack.Decoder(dict[str, _Shallow]).decode
_raw_fields, _shallow_value = (
    msgspec.msgpack.Decoder(kind).decode for kind in (dict[str, msgspec.Raw], _Shallow)
)
_MSGPACK_BYTES_STARTS = b"\xc4\xc5\xc6"


def is_msgpack(value: bytes) -> bool:
    return bool(value) and value[0] in _MSGPACK_MAP_STARTS


def parse(value: bytes | None) -> dict[Any, Any]:
    """The fields of a record's value. Raises Refusal."""
    if value is None:
        raise Refusal("tombstone", "the record has no value")
    check_size(value)
    if is_msgpack(value):
        return _parsed(value, _shallow_msgpack, _parse_with_bytes)
    return parse_json(value)


def parse_json(value: bytes) -> dict[Any, Any]:
    value = value.removeprefix(codecs.BOM_UTF8).lstrip()
    if not value.startswith(b"{"):
        raise Refusal("undecodable", "the record is neither a msgpack map nor a JSON object")
    return _parsed(value, _shallow_json, _parse_any_json)


def check_size(value: bytes) -> None:
    if len(value) > MAX_RECORD_BYTES:
        raise Refusal("too_large", f"the record has {len(value)} bytes; the limit is {MAX_RECORD_BYTES}")


def _parsed(value: bytes, shallow: Callable[[bytes], Any], general: Callable[[bytes], Any]) -> dict[Any, Any]:
    try:
        fields: dict[Any, Any] = shallow(value)
    except ValueError:
        fields = general(value)
    return fields


def _parse_with_bytes(value: bytes) -> Any:
    """`parse_msgpack`, but quicker for a shallow map with packed features, which it copies only once."""
    with contextlib.suppress(ValueError, RecursionError):
        return {
            name: msgspec.msgpack.decode(raw)
            if memoryview(raw)[0] in _MSGPACK_BYTES_STARTS
            else _shallow_value(raw)
            for name, raw in _raw_fields(value).items()
        }
    return parse_msgpack(value)


def parse_msgpack(value: bytes) -> Any:
    try:
        # Skipping the value first checks its sizes: a few bytes can announce a list of billions of items.
        unpacker = msgpack.Unpacker(max_buffer_size=len(value) + 1)
        unpacker.feed(value)
        unpacker.skip()
        parsed = msgpack.unpackb(value, strict_map_key=False)
    except msgpack.StackError:
        raise too_deep() from None
    except (msgpack.UnpackException, ValueError, TypeError, OverflowError):
        raise Refusal("undecodable", "the record is not valid msgpack") from None
    level = [parsed] if type(parsed) in (dict, list) else []
    for _ in range(MAX_NESTING):
        children = (child for node in level for child in (node.values() if type(node) is dict else node))
        if not (level := [child for child in children if type(child) in (dict, list)]):
            return parsed
    raise too_deep()


def _parse_any_json(value: bytes) -> Any:
    # The depth is measured first, because the depth at which the parser fails depends on the caller's stack.
    if value.count(b"[") + value.count(b"{") > MAX_NESTING:
        codes = np.frombuffer(_JSON_STRING.sub(b"", value), np.uint8)
        steps = np.isin(codes, list(b"[{")).astype(np.int32) - np.isin(codes, list(b"]}"))
        if steps.cumsum().max() > MAX_NESTING:
            raise too_deep()
    with contextlib.suppress(ValueError):
        return msgspec.json.decode(value)
    try:
        return json.loads(value.decode())  # slower, but reads the NaN that Python's producers write
    except ValueError:
        raise Refusal("undecodable", "the record is not valid JSON") from None


def too_deep() -> Refusal:
    return Refusal("too_deep", f"the record is nested more than {MAX_NESTING} deep")


def too_many_values(limit: int) -> Refusal:
    return Refusal("too_large", f"the record decodes to more than {limit} values")
