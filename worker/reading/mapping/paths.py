"""Paths to nested fields: a dot comes before a map's key, and `[0]` or `.0` gives a place in a list."""

import functools
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any

from cdm.patterns import NamePatterns, dotted

WHOLE_RECORD = "."
ABSENT: Any = type("Absent", (), {"__repr__": lambda _: "ABSENT"})()
"""What a path leads to in a record that lacks it."""

_INDEX = re.compile(r"0|[1-9][0-9]{0,8}")


def key_name(parent: str, key: str) -> str:
    return f"{parent}.{key}" if parent else key


def place_name(parent: str, place: int) -> str:
    return f"{parent}[{place}]"


def relative(path: str, parent: str) -> str | None:
    """The dotted name that `path` has inside the field `parent`, or None if it is not inside."""
    if parent == WHOLE_RECORD:
        return dotted(path)
    path, start = dotted(path), f"{dotted(parent)}."
    return path.removeprefix(start) if path.startswith(start) else None


def find(fields: Mapping[Any, Any], path: str) -> Any:
    """What the path leads to, or ABSENT. A key may itself have dots.

    >>> find({"response": {"predictions": [7]}}, "response.predictions.0"), find({"a.b": 1}, "a.b")
    (7, 1)
    """
    return fields[path] if path in fields else next(find_all(fields, path), ABSENT)


def parents_of(path: str) -> list[str]:
    """The paths of the maps and lists that `path` leads through.

    >>> parents_of("truth.label.string")
    ['truth', 'truth.label']
    """
    return [path[: cut.start()] for cut in re.finditer(r"[.\[]", path)]


def find_all(node: Any, path: str) -> Iterator[Any]:
    """Every field that the path can mean. There may be several, since a key can itself contain dots."""
    for step, rest in _splits(path):
        if type(node) is dict and step in node:
            child = node[step]
        elif type(node) is list and _INDEX.fullmatch(step) and int(step) < len(node):
            child = node[int(step)]
        else:
            continue
        yield from (child,) if rest is None else find_all(child, rest)


@functools.lru_cache(maxsize=256)
def _splits(path: str) -> list[tuple[str, str | None]]:
    """Each way to split the path into a first step and the rest, the shortest step first."""
    cuts = re.finditer(r"\.|\[([0-9]+)\](?=[.\[]|$)", path)
    return [*((path[: cut.start()], (cut[1] or "") + path[cut.end() :]) for cut in cuts), (path, None)]


def flatten(
    fields: Mapping[Any, Any], leaves_out: Callable[[str], bool] | None = None
) -> Iterator[tuple[str, Any]]:
    """Each value that is not a map or a list, with its path. Raises TypeError for a key that is not text.

    >>> dict(flatten({"age": 31, "geo": {"lat": 1.5}, "vec": [0.1, 0.2]}))
    {'age': 31, 'geo.lat': 1.5, 'vec[0]': 0.1, 'vec[1]': 0.2}
    """
    stack = [_children("", fields)]
    while stack:
        for name, value in stack[-1]:
            if leaves_out and leaves_out(name):
                continue
            if type(value) is dict or type(value) is list:
                stack.append(_children(name, value))
                break
            yield name, value
        else:
            stack.pop()


def _children(name: str, node: Any) -> Iterator[tuple[str, Any]]:
    if type(node) is list:
        return ((place_name(name, place), value) for place, value in enumerate(node))
    if not set(map(type, node)) <= {str}:
        raise TypeError("a key is not text")
    return ((key_name(name, key), value) for key, value in node.items()) if name else iter(node.items())


def feature_patterns(patterns: Iterable[str] | None, features_field: str = WHOLE_RECORD) -> NamePatterns:
    """Matches a feature by its own name, or by its whole path in the record."""
    return NamePatterns(patterns, None if features_field == WHOLE_RECORD else features_field)
