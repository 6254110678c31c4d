"""Splits features' names into words, and spells them as patterns of the `ignore` setting."""

import itertools
import re
from collections.abc import Collection, Iterable, Sequence

from worker.reading.mapping.paths import feature_patterns
from worker.settings import Settings
from worker.tables.header import folded


def words_in(name: str) -> set[str]:
    """The words of a name in lower case, without its digits.

    >>> sorted(words_in("meta.modelVersion_2"))
    ['meta', 'model', 'version']
    """
    return set(re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower()))


def pattern_for(name: str) -> str:
    """A pattern that matches the name, with `?` for each character that a `.env` list cannot hold.

    >>> pattern_for("it's, say")
    'it?s? say'
    """
    kept = [c if c.isprintable() and c not in ",'\\" else "?" for c in name]
    for end in (0, -1) if kept else ():
        kept[end] = kept[end].strip() or "?"
    return "".join(kept)


def is_exact(name: str, others: Iterable[str]) -> bool:
    """Whether the pattern for `name` matches none of the `others`, in any letter case."""
    ignore = feature_patterns([folded(pattern_for(name))])
    return bool(name) and not any(ignore.matches(folded(other)) for other in others)


def given_patterns(patterns: Sequence[str] | None, columns: Collection[str]) -> list[str]:
    """The user's patterns, split at commas unless the whole pattern names one of the `columns`."""
    names = (
        [pattern] if folded(pattern) in columns else filter(None, map(str.strip, pattern.split(",")))
        for pattern in patterns or ()
    )
    return [pattern_for(name) for some in names for name in some]


def places_in_list(settings: Settings, width: int) -> tuple[str, ...]:
    """Names the features of a list by their indices in the original list, which includes ignored ones."""
    ignore = feature_patterns(settings.ignore, settings.features_field)
    places = (name for name in map(str, itertools.count()) if not ignore.matches(name))
    return tuple(itertools.islice(places, width))
