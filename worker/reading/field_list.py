"""Shows a user which fields a record has."""

import itertools
from collections.abc import Iterator
from typing import Any

from worker.reading.mapping.paths import key_name

_MOST_FIELDS, _LONGEST_FIELD = 30, 80


def describe_fields(fields: dict[Any, Any]) -> str:
    """The paths in a record, as a setting would spell them. A list is shown by its first item.

    >>> describe_fields({"id": 7, "request": {"instances": [[1, 2]]}, "tags": []})
    'id, request.instances.0.0, tags'
    """
    shown = list(itertools.islice(_paths(fields, "", _MOST_FIELDS), _MOST_FIELDS * _MOST_FIELDS))
    if len(shown) > _MOST_FIELDS:  # so that one wide map does not hide the fields behind it
        shown = list(itertools.islice(_paths(fields, "", 4), _MOST_FIELDS * _MOST_FIELDS))
    if len(shown) > _MOST_FIELDS:  # cut the middle, since a label is usually near one end
        shown[_MOST_FIELDS // 2 : -_MOST_FIELDS // 2] = ["…"]
    return ", ".join(map(printable, shown))


def _paths(node: Any, path: str, most_keys: int) -> Iterator[str]:
    if type(node) is list and node:
        yield from _paths(node[0], f"{path}.0", most_keys)
    elif type(node) is dict and node:
        keys = list(node)
        if path and len(keys) > most_keys:
            keys[most_keys // 2 : -most_keys // 2] = ["…"]
        for key in keys:
            yield from _paths(node.get(key), key_name(path, str(key)[:_LONGEST_FIELD]), most_keys)
    elif path:
        yield path


def printable(text: str, longest: int = _LONGEST_FIELD) -> str:
    """Text from a record, shortened and escaped for a log or a terminal."""
    text = text if len(text) <= longest else f"{text[:longest]}…"
    return text if text.isprintable() else ascii(text)
