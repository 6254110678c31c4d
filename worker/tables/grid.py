"""What every format is read into: named columns of cells, a block of rows at a time."""

import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

# Rows that settle what each column is. Fixed, so that a table reads alike in every format.
HEAD_ROWS = 2000
MOST_UNPLACED = 1000

NumberedRow = tuple[int, Sequence[object]]


class TableError(Exception):
    """A fault of the file. `read_table` puts the file's name before it."""


class EmptyTable(TableError):
    """The file has no rows."""


class CellError(Exception):
    """A fault of one cell, by its place in a block. The table adds the row and the column."""

    def __init__(self, index: int, problem: str) -> None:
        super().__init__(problem)
        self.index = index


@dataclass(frozen=True)
class Block:
    """Some rows, as an Arrow array a column, with each row's number as an editor shows it."""

    columns: list[pa.Array]
    lines: NDArray[Any]
    # The columns as Python's values, where text must stay apart from what it spells: "True" from true.
    values: Sequence[Sequence[object]] | None = None

    def __len__(self) -> int:
        return len(self.lines)

    def select(self, chosen: NDArray[np.bool_]) -> "Block":
        mask = pa.array(chosen)
        values = self.values and [list(itertools.compress(column, chosen)) for column in self.values]
        return Block([column.filter(mask) for column in self.columns], self.lines[chosen], values)


@dataclass(frozen=True)
class Grid:
    header: list[str]
    blocks: Iterator[Block]
    # Columns that the format declares to be categories.
    categories: frozenset[int] = field(default_factory=frozenset)
    # The format has objects and lists, which the header's names are paths into.
    nested: bool = False
    # The rows are sample records: what is in this field is a feature, and nothing else is.
    features_field: str | None = None
    # And they are JSON, so each value is read as a worker reads it.
    exact: bool = False
    # Semicolons come from where 1.234 is over a thousand, so there it needs other cells to vouch for it.
    points_may_group: bool = False
    share_read: Callable[[], float] | None = None
    # Filled as the blocks are read: the first row of each name whose values the header has no column for.
    unplaced: dict[str, int | str] = field(default_factory=dict)
    is_optional: Callable[[str], bool] = lambda name: False
    """Whether a column exists only because some rows have it, so that another file may lack it."""
    keys: Sequence[str] = ()
    """The last columns of the header, if they come from the names of the file's folders."""


def blocks_of(rows: Iterable[NumberedRow], width: int, *, exact: bool = False) -> Iterator[Block]:
    """Blocks from rows of Python values, each `width` long. With `exact`, they keep those values too."""
    rows = iter(rows)
    while some := list(itertools.islice(rows, max(HEAD_ROWS, 100_000 // max(width, 1)))):
        lines, cells = zip(*some, strict=True)
        columns = list(zip(*cells, strict=True))
        yield Block(list(map(array_of, columns)), np.array(lines, np.int64), columns if exact else None)


def array_of(values: Sequence[object]) -> pa.Array:
    """Values of one type keep it; a mixture becomes text, which the columns know how to read."""
    kinds = set(map(type, values)) - {type(None)}
    if kinds <= {int, float} or kinds in ({bool}, {str}):
        try:
            return pa.array(values, None if kinds else pa.string())
        except (OverflowError, UnicodeError, pa.ArrowInvalid):
            pass
    texts = [None if value is None else str(value).encode(errors="replace") for value in values]
    return pa.array(texts, pa.string())


def fitted(line: int, cells: Sequence[str], width: int) -> NumberedRow:
    """The row with `width` cells. Empty ones past the end are dropped; any other misfit is refused."""
    if len(cells) < width or any(cell.strip() for cell in cells[width:]):
        raise TableError(
            f"row {line} has {len(cells)} {'cell' if len(cells) == 1 else 'cells'} "
            f"where the header has {width}: correct or remove it"
        )
    return line, cells[:width]
