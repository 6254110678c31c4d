"""The keys and values of the state topic. `schemas/state.v*.schema.json` describe them.

    position                the partition's next offset and totals
    class/LABEL             the class's counters and statistics, which change with every sample
    model/START/LABEL       the class's settings, shape and fitted model, which last for an epoch
    rows/START/LABEL        the rows that the class has gathered for a reference or a confirming window
    votes/START/LABEL       the class's first records, kept until its shape is settled
    bulk/START/LABEL        the content of class/LABEL, if that is too large for one record
    outcomes/START/         the monitor of the whole model, in the partition that gets the outcome records

The last five are *parts*: byte strings of any length, cut into chunks that fit a Kafka record. START is a
chunk's byte offset in its part, so a part that grows needs only new chunks.
"""

import contextlib
import functools
from collections.abc import Callable
from typing import Annotated, Any, Literal, TypeVar, cast, get_args

import msgspec

from cdm.engine.snapshot import Texts
from cdm.method import Method
from cdm.model_settings import ModelSettings
from worker.errors import UserError
from worker.processor import Counts, Problem
from worker.reading.formats.parsing import parse_msgpack
from worker.wire.settings import as_stored

VERSION, BULK_VERSION, MODEL_VERSION = 1, 2, 3
NEWEST = 3
"""Each record gets the oldest version that can hold it, so that a rollback works wherever it can."""
POSITION_KEY = b"position"
CLASS_PREFIX = b"class/"
DEFAULT_FIELDS = ("label", "features")
CHUNK_BYTES = 256 * 1024
RECORD_BYTES = 900_000

Part = Literal["model", "rows", "votes", "bulk", "outcomes"]
PARTS: tuple[Part, ...] = get_args(Part)
_Size = Annotated[int, msgspec.Meta(ge=0, le=2**62)]
_Value = TypeVar("_Value")


class StateError(UserError):
    """The state cannot be used. Going on without it would lose or repeat alerts."""


class Position(msgspec.Struct, omit_defaults=True):
    """The last record of each checkpoint."""

    v: int
    source: str
    group: str
    next_offset: _Size | None
    classes: _Size
    counts: Counts
    arl0: float
    method: Method
    """`method`, `group` and `arl0` are the settings of the worker that wrote the checkpoint."""
    fields: tuple[str, str] | None = None
    """That worker's `label_field` and `features_field`, or None if both are the defaults."""
    problems: list[Problem] = []
    """The ways in which that worker's settings do not fit the recent records."""
    model: ModelSettings | None = None
    """That worker's settings for the whole model, if they enable its monitor."""
    outcomes_size: _Size = 0
    """The length of the `outcomes` part."""


class ClassRecord(msgspec.Struct, gc=False, omit_defaults=True):
    """The value of `class/LABEL`. Most fields are those of `ClassSnapshot`."""

    v: int
    counters: bytes
    running: bytes
    sizes: tuple[_Size, _Size, _Size]
    """The lengths of the class's model, rows and votes parts, so that a missing chunk is noticed."""
    voting: bool
    recent: bytes = b""
    texts: Texts = ()
    errors: bytes = b""
    window: bytes = b""
    extra: bytes = b""
    bulk: _Size = 0
    """If not 0, this record is a placeholder, and the real one is the `bulk` part, of this length."""


class StateChunk(msgspec.Struct, gc=False):
    v: int
    data: bytes


class EpochPart(msgspec.Struct, omit_defaults=True):
    """The content of a class's `model` part."""

    method: Method
    width: int
    names: tuple[str, ...] | None
    takes_lists: bool
    model: bytes
    notes: bytes = b""
    reference: bytes = b""
    history: bytes = b""


class KeptRecord(msgspec.Struct, array_like=True):
    """One record in a `votes` part, where each follows its length in four little-endian bytes."""

    offset: _Size
    timestamp: Annotated[int, msgspec.Meta(le=2**63 - 1)] | None
    key: bytes | None
    value: bytes
    label_field: str
    features_field: str
    spent: bool


encode = msgspec.msgpack.Encoder().encode
_decoder: Callable[[Any], Any] = functools.cache(msgspec.msgpack.Decoder)


def class_key(label: str) -> bytes:
    return CLASS_PREFIX + label.encode()


def chunk_key(part: Part, start: int, label: str) -> bytes:
    return f"{part}/{start}/{label}".encode()


def label_of(key: bytes) -> str | None:
    """The label of the class that a key belongs to, if it belongs to one.

    >>> [label_of(key) for key in (class_key("a/b"), chunk_key("rows", 0, "a/b"), POSITION_KEY)]
    ['a/b', 'a/b', None]
    """
    *_, label = parts = key.split(b"/", 1 if key.startswith(CLASS_PREFIX) else 2)
    return label.decode(errors="replace") if len(parts) > 1 and label else None


def encode_position(position: Position) -> bytes:
    return encode(msgspec.structs.replace(position, method=as_stored(position.method)))


def decode_content(data: bytes, kind: type[_Value]) -> _Value:
    """Decodes the msgpack inside a part. Raises ValueError if it does not have the type `kind`."""
    return msgspec.convert(parse_msgpack(data), kind, builtin_types=(bytes,))


def decode_value(value: bytes, kind: type[_Value]) -> _Value:
    """Decodes a record's value. Raises StateError for an unknown version, and ValueError for damage."""
    with contextlib.suppress(ValueError, RecursionError):  # several times faster than the checks below
        if VERSION <= (decoded := _decoder(kind).decode(value)).v <= NEWEST:
            return cast(_Value, decoded)
    fields = parse_msgpack(value)
    version = fields.get("v") if isinstance(fields, dict) else None
    if type(version) is int and not VERSION <= version <= NEWEST:
        raise StateError(
            f"the state has format version {version}, and this release reads up to {NEWEST}: "
            "run the release that wrote it, or a later one"
        )
    return msgspec.convert(fields, kind, builtin_types=(bytes,))


def decode_position(value: bytes) -> Position:
    try:
        return decode_value(value, Position)
    except ValueError as error:
        raise StateError(f"the state's position record is damaged: {error}") from None
