"""Spells features' names as patterns of the `ignore` setting."""

import itertools
from collections.abc import Collection, Iterable, Sequence

from worker.reading.mapping.paths import Ignore
from worker.settings import Settings
from worker.tables.header import folded


def pattern_for(name: str) -> str:
    """What a list in a variable, or a quoted word in a shell, cannot hold becomes a wildcard.

    >>> pattern_for("it's, say")
    'it?s? say'
    """
    kept = [c if c.isprintable() and c not in ",'\\" else "?" for c in name]
    for end in (0, -1) if kept else ():
        kept[end] = kept[end].strip() or "?"
    return "".join(kept)


def is_exact(name: str, others: Iterable[str]) -> bool:
    """Whether its pattern leaves out none of the others, in a table's loose letter case either."""
    ignore = Ignore([folded(pattern_for(name))])
    return bool(name) and not any(ignore.matches(folded(other)) for other in others)


def given_patterns(patterns: Sequence[str] | None, columns: Collection[str]) -> list[str]:
    """The commas of a flag part names, unless it is itself the name of one of the `columns`."""
    names = (
        [pattern] if folded(pattern) in columns else filter(None, map(str.strip, pattern.split(",")))
        for pattern in patterns or ()
    )
    return [pattern_for(name) for some in names for name in some]


def places_in_list(settings: Settings, width: int) -> tuple[str, ...]:
    """The names of features that come as a list: their places in it, before any was left out."""
    ignore = Ignore(settings.ignore, settings.features_field)
    places = (name for name in map(str, itertools.count()) if not ignore.matches(name))
    return tuple(itertools.islice(places, width))
