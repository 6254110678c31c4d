"""JSON Lines of flat rows, or of sample records as a topic holds them."""

import itertools
import json
import re
from collections import Counter
from collections.abc import Iterator
from typing import Any

import msgspec

from cdm.values import feature_value
from worker.tables.grid import HEAD_ROWS, Grid, NumberedRow, TableError, blocks_of
from worker.tables.text import Chunk

SIGNATURE = re.compile(r'(?:\s*+(?://|```).*+)*+\s*+(?:\[\s*+)?\{\s*+["}]')
_MAX_DEPTH = 16
Object = dict[str, Any]
NumberedObject = tuple[int, Object]


def read_json_lines(first: Chunk, chunks: Iterator[Chunk], features_field: str, notices: list[str]) -> Grid:
    objects = _objects(itertools.chain([first], chunks), is_array=first.text.lstrip().startswith("["))
    flat = ((line, _flattened(line, value, features_field)) for line, value in objects)
    head = list(itertools.islice(flat, HEAD_ROWS))
    every = itertools.chain(head, flat)
    keys = list(dict.fromkeys(key for _, value in head for key in value))
    shapes = [
        value[features_field] for _, value in head if isinstance(value.get(features_field), list | dict)
    ]
    if not shapes:
        return Grid(keys, blocks_of(_rows(every, keys, notices), len(keys)))
    keys.remove(features_field)
    names = _feature_names(shapes)
    header = [f"{features_field}[{i}]" for i in range(names)] if isinstance(names, int) else names
    blocks = blocks_of(_sample_rows(every, keys, features_field, names, notices), len(keys + header))
    features = range(len(keys), len(keys + header))
    return Grid(keys + header, blocks, features=features, named=not isinstance(names, int))


def _objects(chunks: Iterator[Chunk], is_array: bool) -> Iterator[NumberedObject]:
    values: Iterator[tuple[int, object]]
    if is_array:
        values = enumerate(_parsed(1, "".join(chunk.text for chunk in chunks)), 1)
    else:
        lines = ((number, line.strip()) for chunk in chunks for number, line in chunk.lines())
        values = ((n, _parsed(n, line)) for n, line in lines if line and not line.startswith(("//", "```")))
    for number, value in values:
        if not isinstance(value, dict):
            raise TableError(f"row {number} is not a JSON object")
        yield number, value


def _parsed(line: int, text: str) -> Any:
    try:
        try:
            return msgspec.json.decode(text)
        except msgspec.DecodeError:
            # Python writes NaN and Infinity, which only its own, slower, parser reads.
            return json.loads(text)
    except json.JSONDecodeError as error:
        place = f"line {line + error.lineno - 1}, character {error.colno}"
        raise TableError(f"{place}: not JSON ({error.msg}). Each line must be one whole object") from None
    except (RecursionError, ValueError):
        raise TableError(f"line {line} is nested too deeply, or has a number too long to read") from None


def _flattened(line: int, value: Object, kept_whole: str, prefix: str = "", depth: int = 0) -> Object:
    """Nested objects as dotted keys, and lists as a key for each place."""
    if depth > _MAX_DEPTH:
        raise TableError(f"row {line} is nested more than {_MAX_DEPTH} deep")
    flat = {}
    for key, inner in value.items():
        name = prefix + key
        if name == kept_whole or not isinstance(inner, list | dict):
            flat[name] = inner
        elif isinstance(inner, dict):
            flat |= _flattened(line, inner, kept_whole, f"{name}.", depth + 1)
        else:
            flat |= _flattened(line, {f"[{i}]": v for i, v in enumerate(inner)}, kept_whole, name, depth + 1)
    return flat


def _rows(objects: Iterator[NumberedObject], keys: list[str], notices: list[str]) -> Iterator[NumberedRow]:
    known = _KnownKeys(keys, notices)
    return ((line, known.values(line, value)) for line, value in objects)


def _feature_names(shapes: list[Any]) -> list[str] | int:
    """The names in the first records or, where they hold lists, their usual length."""
    usual = Counter(len(shape) if isinstance(shape, list) else None for shape in shapes).most_common(1)[0][0]
    if usual is not None:
        return usual
    return list(dict.fromkeys(name for shape in shapes if isinstance(shape, dict) for name in shape))


def _sample_rows(
    objects: Iterator[NumberedObject], keys: list[str], field: str, names: list[str] | int, notices: list[str]
) -> Iterator[NumberedRow]:
    known = None if isinstance(names, int) else _KnownKeys(names, notices)
    for line, value in objects:
        features = value.get(field)
        if known and isinstance(features, dict):
            features = known.values(line, features)
        elif not isinstance(features, list) or len(features) != names:
            expected = "an object" if known else f"a list of {names} values"
            raise TableError(f"row {line}: {field!r} is not {expected}, as it is in the other rows")
        try:
            yield line, [*map(value.get, keys), *map(feature_value, features)]
        except (ValueError, TypeError) as error:
            raise TableError(f"row {line}: {error}") from None


class _KnownKeys:
    """The keys of the first rows. One that first appears later is ignored, as a worker would ignore it."""

    def __init__(self, keys: list[str], notices: list[str]) -> None:
        self._keys, self._known, self._notices = keys, frozenset(keys), notices
        self._told = False

    def values(self, line: int, value: Object) -> list[object]:
        if not self._told and not self._known.issuperset(value):
            key = min(value.keys() - self._known)
            self._notices.append(
                f"keys that the first {HEAD_ROWS:,} rows lack are ignored: {key!r} in row {line}"
            )
            self._told = True
        return list(map(value.get, self._keys))
