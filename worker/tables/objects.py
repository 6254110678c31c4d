"""Turns JSON objects into a grid, with a column for each nested value."""

import itertools
import re
from collections import Counter
from collections.abc import Callable, Iterator
from typing import Any

from worker.reading.mapping.paths import flatten
from worker.tables.grid import HEAD_ROWS, MOST_UNPLACED, Grid, NumberedRow, TableError, blocks_of

Object = dict[str, Any]
NumberedObject = tuple[int, Object]


def object_grid(rows: Iterator[NumberedObject]) -> Grid:
    """A grid of flat objects. Its columns are the keys of the first HEAD_ROWS objects."""
    head = list(itertools.islice(rows, HEAD_ROWS))
    keys = _keys([row for _, row in head])
    unplaced: dict[str, int | str] = {}
    blocks = blocks_of(_cells(itertools.chain(head, rows), keys, unplaced), len(keys))
    return Grid(keys, blocks, nested=True, unplaced=unplaced, is_optional=lambda name: True)


def flattened(line: int, value: Object, leaves_out: Callable[[str], bool] | None = None) -> Object:
    """The object with a key such as `geo.lat` or `vec[0]` for each nested value."""
    if not leaves_out and {list, dict}.isdisjoint(map(type, value.values())):
        return value
    leaves = list(flatten(value, leaves_out))
    if len(flat := dict(leaves)) < len(leaves):
        name = Counter(name for name, _ in leaves).most_common(1)[0][0]
        raise TableError(f"row {line} has two values named {name!r}: rename one")
    return flat


def parent_paths(keys: list[str]) -> set[str]:
    """The paths of the objects and lists that hold these keys."""
    return {key[: cut.start()] for key in keys for cut in re.finditer(r"[.\[]", key)}


def _keys(rows: list[Object]) -> list[str]:
    """The keys in order of first appearance. A null in place of an object or a list is not a column."""
    keys = list(dict.fromkeys(key for row in rows for key in row))
    parents = parent_paths(keys)
    return [key for key in keys if key not in parents or any(row.get(key) is not None for row in rows)]


def _cells(
    rows: Iterator[NumberedObject], keys: list[str], unplaced: dict[str, int | str]
) -> Iterator[NumberedRow]:
    """Each row's values for `keys`. Any other key goes into `unplaced`, with the first row that has it."""
    known = set(keys)
    for line, value in rows:
        if not known.issuperset(value) and len(unplaced) < MOST_UNPLACED:
            unplaced |= {key: line for key, cell in value.items() if key not in known and cell is not None}
            known |= unplaced.keys()
        yield line, list(map(value.get, keys))
