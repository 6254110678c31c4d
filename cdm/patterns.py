"""Matches the names of features against the patterns of the `ignore` and `text` settings."""

import fnmatch
import re
from collections.abc import Iterable

_LIST_INDEX = re.compile(r"\[([0-9*?]+)\]")


def dotted(path: str) -> str:
    """The path with a dot before each list index. Two paths name the same field if these are equal.

    >>> dotted("request.inputs[0].data")
    'request.inputs.0.data'
    """
    return _LIST_INDEX.sub(r".\1", path) if "[" in path else path


class NamePatterns:
    """Names or patterns with `*` and `?`. One that matches a field also matches everything inside it.

    With `parent`, the path of the field that holds the features, a feature also matches by its whole path.

    >>> patterns = NamePatterns(["geo", "tmp_*", "vec.1"])
    >>> [name for name in ("geo.lat", "geography", "tmp_a", "vec[0]", "vec[1]") if patterns.matches(name)]
    ['geo.lat', 'tmp_a', 'vec[1]']
    """

    def __init__(self, patterns: Iterable[str] | None, parent: str | None = None) -> None:
        given = list(patterns or ())
        # A comma may separate two patterns or be part of a name, so both readings are tried.
        pieces = {*given, *(piece.strip() for pattern in given for piece in pattern.split(","))} - {""}
        globs = [dotted(piece).replace("[", "[[]") + end for piece in sorted(pieces) for end in ("", ".*")]
        self._match = re.compile("|".join(map(fnmatch.translate, globs)) or "(?!)").match
        self._parent = parent and dotted(parent)
        self._any = bool(globs)

    def __bool__(self) -> bool:
        return self._any

    def matches(self, name: str) -> bool:
        name = dotted(name)
        return bool(self._match(name) or (self._parent and self._match(f"{self._parent}.{name}")))
