"""Applies the `text` setting, under which a feature's numbers are categories."""

import functools
from collections.abc import Sequence

from cdm.arrays import Floats
from cdm.patterns import NamePatterns
from cdm.values import as_categories


@functools.lru_cache(maxsize=1024)
def category_columns(patterns: tuple[str, ...], names: tuple[str, ...] | None, width: int) -> tuple[int, ...]:
    """The indices of the features that `patterns` match. Features without names go by their index.

    >>> category_columns(("code", "zip_*"), ("age", "code", "zip_home"), 3), category_columns(("1",), None, 3)
    ((1, 2), (1,))
    """
    matches = NamePatterns(patterns).matches
    return tuple(index for index, name in enumerate(names or map(str, range(width))) if matches(name))


def coded_rows(
    rows: Floats, names: Sequence[str] | None, patterns: tuple[str, ...], texts: dict[float, str]
) -> Floats:
    """`rows` with the numbers of the matching features coded as categories, whose texts go into `texts`.

    `rows` is never changed, and is returned itself if no feature matches. Coding twice changes nothing.
    """
    columns = (
        list(category_columns(patterns, tuple(names) if names else None, rows.shape[1])) if patterns else []
    )
    if not columns:
        return rows
    coded = rows.copy()
    coded[:, columns] = as_categories(rows[:, columns], texts)
    return coded
