"""Finds the header among a file's first rows, and columns by name."""

import re
import unicodedata
from collections.abc import Sequence

from cdm.patterns import dotted
from worker.reading.mapping.paths import WHOLE_RECORD, relative
from worker.tables.grid import EmptyTable, TableError

SEARCHED_ROWS = 100
_LISTED_COLUMNS = 60


def tidy(text: str) -> str:
    """Removes invisible differences: it strips outer spaces, and composes accents (NFC)."""
    return unicodedata.normalize("NFC", text.strip().strip("\0\ufeff\u200b").strip())


def folded(name: str) -> str:
    return tidy(name).casefold()


def header_row(rows: Sequence[Sequence[str]], labels: Sequence[str]) -> int | None:
    """The index of the first mostly filled row that names a label column. Rows above it are a title."""
    filled = [sum(bool(cell.strip()) for cell in row) for row in rows]
    for index, row in enumerate(rows):
        if 2 * filled[index] > max(filled) and not set(map(folded, labels)).isdisjoint(map(folded, row)):
            return index
    return None


def likeliest_header_row(rows: Sequence[Sequence[str]]) -> int:
    """Guesses the header of a file that lacks the label column, so that the error can list its columns."""
    filled = [sum(bool(cell.strip()) for cell in row) for row in rows]
    if not any(filled):
        raise EmptyTable("it is empty")
    return next(index for index, count in enumerate(filled) if 3 * count >= 2 * max(filled))


def note_title(rows: Sequence[Sequence[str]], notices: list[str]) -> None:
    if count := sum(any(cell.strip() for cell in row) for row in rows):
        notices.append(f"skipped {count} {'row' if count == 1 else 'rows'} above the header")


def find_column(header: Sequence[str], name: str, option: str) -> int:
    """The index of the column with this name, or else with this name in another letter case."""
    for same in (tidy, folded, as_path):
        found = [index for index, column in enumerate(header) if column and same(column) == same(name)]
        if len(found) == 1:
            return found[0]
        if found:
            raise TableError(f"{len(found)} columns are named {name!r}: rename all but one")
    raise TableError(f"there is no column {name!r} ({option}). The columns are: {listed(header)}")


def has_column(header: Sequence[str], name: str) -> bool:
    return any(column and as_path(column) == as_path(name) for column in header)


def parts_of(header: Sequence[str], name: str) -> list[int]:
    """The indices of the columns that hold the values of the list or object with this name."""
    start = as_path(name) + "."
    return [index for index, column in enumerate(header) if as_path(column).startswith(start)]


def name_inside(path: str, field: str | None) -> str:
    """A column's name within `field`, such as `geo.lat`, or `0` in a list. Empty if it is outside."""
    if field == WHOLE_RECORD:
        return path
    if field is None or relative(path, field) is None:
        return ""
    # Cuts off as many steps as `field` has, so that the rest keeps its spelling of list indices.
    rest = re.split(r"\.|\[(?=\d+\])", path, maxsplit=dotted(field).count(".") + 1)[-1]
    return re.sub(r"^(\d+)\]", r"\1", rest)


def as_path(name: str) -> str:
    return dotted(folded(name))


def listed(names: Sequence[str], limit: int = _LISTED_COLUMNS) -> str:
    """Joins names for a message. A long list loses its middle, as the label tends to be at an end."""
    shown = [name[:60] for name in names if name]
    if len(shown) > limit:
        shown = [*shown[: limit // 2], f"… {len(shown) - limit // 2 * 2} more …", *shown[-(limit // 2) :]]
    return ", ".join(shown)
