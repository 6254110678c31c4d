"""The grid that every format is read into: named columns of cells, a block of rows at a time."""

import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

HEAD_ROWS = 2000
"""The first rows, which decide what each column is. It is fixed, so a table reads alike in every format."""
MOST_UNPLACED = 1000

NumberedRow = tuple[int, Sequence[object]]


class TableError(Exception):
    """A fault of a file. The user sees its message after the file's name."""


class EmptyTable(TableError):
    """The file has no rows."""


class CellError(Exception):
    """A fault of the cell at `index` in a block's column. The user sees it after the row and the column."""

    def __init__(self, index: int, problem: str) -> None:
        super().__init__(problem)
        self.index = index


@dataclass(frozen=True)
class Block:
    """Consecutive rows, as one Arrow array for each column."""

    columns: list[pa.Array]
    lines: NDArray[Any]
    """Each row's number as an editor shows it, for error messages."""

    def __len__(self) -> int:
        return len(self.lines)

    def select(self, chosen: NDArray[np.bool_]) -> "Block":
        mask = pa.array(chosen)
        return Block([column.filter(mask) for column in self.columns], self.lines[chosen])


@dataclass(frozen=True)
class Grid:
    """A file's header and blocks, with what its format says about the columns."""

    header: list[str]
    blocks: Iterator[Block]
    categories: frozenset[int] = field(default_factory=frozenset)
    """The indices of the columns that the file declares to be categories."""
    nested: bool = False
    """Whether the format has objects and lists, so that the header's names are paths."""
    features_field: str | None = None
    """If the rows are sample records, the field that holds all their features."""
    is_mapped: bool = False
    """Whether the mapping for topics has read the label, prediction, version, time and features already."""
    points_may_group: bool = False
    """Whether 1.234 may mean 1234, as it does in the countries that put semicolons between cells."""
    share_read: Callable[[], float] | None = None
    """How far the reading is, if the position in the file does not show it."""
    unplaced: dict[str, int | str] = field(default_factory=dict)
    """The names that have values but no column in the header, each with its first row. Reading fills it."""
    is_optional: Callable[[str], bool] = lambda name: False
    """Whether a column exists only because some rows have it, so that another file may lack it."""
    keys: Sequence[str] = ()
    """The last columns of the header, if they come from the names of the file's folders."""


def blocks_of(rows: Iterable[NumberedRow], width: int) -> Iterator[Block]:
    """Groups rows of Python values, each `width` long, into blocks."""
    rows = iter(rows)
    while some := list(itertools.islice(rows, max(HEAD_ROWS, 100_000 // max(width, 1)))):
        lines, cells = zip(*some, strict=True)
        yield Block(list(map(_array_of, zip(*cells, strict=True))), np.array(lines, np.int64))


def _array_of(values: Sequence[object]) -> pa.Array:
    """Values of one type keep that type. A mixture becomes text, which every column's reader can take."""
    kinds = set(map(type, values)) - {type(None)}
    if kinds <= {int, float} or kinds in ({bool}, {str}):
        try:
            return pa.array(values, None if kinds else pa.string())
        except (OverflowError, UnicodeError, pa.ArrowInvalid):
            pass
    texts = [None if value is None else str(value).encode(errors="replace") for value in values]
    return pa.array(texts, pa.string())


def fitted(line: int, cells: Sequence[str], width: int) -> NumberedRow:
    """The row cut to `width` cells. Raises TableError if it is shorter, or has values beyond that."""
    if len(cells) < width or any(cell.strip() for cell in cells[width:]):
        raise TableError(
            f"row {line} has {len(cells)} {'cell' if len(cells) == 1 else 'cells'} "
            f"where the header has {width}: correct or remove it"
        )
    return line, cells[:width]
