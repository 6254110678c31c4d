"""Selects a table's data rows, and the first of them, from which the columns are classified."""

import itertools
import re
from collections.abc import Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from worker.tables.cells import as_text, texts
from worker.tables.grid import HEAD_ROWS, Block, TableError

_TOTAL = re.compile(r"(?:grand )?totals?:?|sum:?", re.IGNORECASE)


def data_blocks(blocks: Iterator[Block], notices: list[str]) -> Iterator[Block]:
    """The blocks without their empty rows, and without a last row of totals."""
    return filter(len, _without_total(filter(len, map(_without_empty_rows, blocks)), notices))


def peek_head(blocks: Iterator[Block]) -> tuple[Block, Iterator[Block]]:
    """The first HEAD_ROWS rows as one block, and an iterator that still gives all the blocks."""
    first: list[Block] = []
    while sum(map(len, first)) < HEAD_ROWS and (block := next(blocks, None)):
        first.append(block)
    if not first:
        raise TableError("it has a header but no rows")
    columns = [_joined(parts)[:HEAD_ROWS] for parts in zip(*(block.columns for block in first), strict=True)]
    lines = np.concatenate([block.lines for block in first])[:HEAD_ROWS]
    return Block(columns, lines), itertools.chain(first, blocks)


def _joined(parts: tuple[pa.Array, ...]) -> pa.Array:
    alike = len({part.type for part in parts}) == 1
    return pa.concat_arrays(parts if alike else [as_text(part) for part in parts])


def _without_empty_rows(block: Block) -> Block:
    empty = np.ones(len(block), np.bool_)
    for cells in block.columns:
        blank = cells.is_null()
        if pa.types.is_string(cells.type):
            blank = pc.fill_null(pc.equal(pc.utf8_trim_whitespace(cells), ""), True)
        empty &= blank.to_numpy(zero_copy_only=False)
        if not empty.any():
            return block
    return block.select(~empty)


def _without_total(blocks: Iterator[Block], notices: list[str]) -> Iterator[Block]:
    last = next(blocks, None)
    if last is None:
        return
    before = last
    for block in blocks:
        yield last
        before, last = last, block
    if _ends_in_total(last, before):
        notices.append(f"skipped row {last.lines[-1]}, which holds totals")
        last = last.select(last.lines != last.lines[-1])
    yield last


def _ends_in_total(last: Block, before: Block) -> bool:
    """Whether the last row starts with a word like Total that no recent row has in that column."""
    for cells, earlier in zip(last.columns, before.columns, strict=True):
        if not cells[-1].is_valid:
            continue
        if not pa.types.is_string(cells.type):
            return False
        if word := cells[-1].as_py().strip():
            return bool(_TOTAL.fullmatch(word)) and word not in texts(cells[:-1]) + texts(earlier[:-1])
    return False
