"""Reads CSV, TSV and other delimited text.

Arrow parses the regular chunks quickly. Python's `csv` parses the others, and can name a bad row.
"""

import csv
import itertools
import re
from collections import deque
from collections.abc import Iterator, Sequence

import numpy as np
import pyarrow as pa
from pyarrow import csv as arrow_csv

from worker.tables.grid import Block, Grid, NumberedRow, TableError, blocks_of, fitted
from worker.tables.header import SEARCHED_ROWS, header_row, likeliest_header_row, note_title
from worker.tables.text import TextBlock

_SEPARATORS = ",;\t|"
_CODE_FENCE = "```"
_EXCEL_HINT = re.compile(r'"?sep=(.)"?\n', re.IGNORECASE)


def read_delimited(
    first: TextBlock, chunks: Iterator[TextBlock], labels: Sequence[str], notices: list[str]
) -> Grid:
    separators = _SEPARATORS
    if hint := _EXCEL_HINT.match(first.text):
        separators, first = hint[1], TextBlock(first.line + 1, first.text[hint.end() :])
    lines = first.text.split("\n", SEARCHED_ROWS)[:-1]
    separator, index = _find_header(lines, separators, labels)
    rows, ends = _first_rows(lines, separator)
    note_title(rows[:index], notices)
    header = rows[index]
    if _has_row_names(rows[index:], lines[ends[index] :]):
        header = ["", *header]
    body = TextBlock(first.line + ends[index], first.text.split("\n", ends[index])[-1])
    parser = _Parser(separator, header, itertools.chain([body], chunks))
    return Grid(header, parser.blocks(), points_may_group=separator == ";")


def _first_rows(lines: list[str], separator: str) -> tuple[list[list[str]], list[int]]:
    """The rows in `lines`, and the line on which each ends."""
    reader = csv.reader((line + "\n" for line in lines), delimiter=separator, skipinitialspace=True)
    rows, ends = [], []
    try:
        for row in reader:
            rows.append(row)
            ends.append(reader.line_num)
    except csv.Error:
        pass  # the separator is wrong, or `_Parser` will report the fault with its row
    return rows, ends


def _find_header(lines: list[str], separators: str, labels: Sequence[str]) -> tuple[str, int]:
    """Finds the separator under which some row has the label's name as a cell, and that row's index."""
    splits = {separator: _first_rows(lines, separator)[0] for separator in separators}
    found = [
        (len(rows[index]), separator, index)
        for separator, rows in splits.items()
        if (index := header_row(rows, labels)) is not None
    ]
    if found:
        return max(found)[1:]
    # R's write.table and many scientific programs put spaces between cells.
    spaced = _first_rows(lines, " ")[0]
    if header_row(spaced, labels) == 0 and len({len(row) for row in spaced[1:] if row}) == 1:
        return " ", 0
    guesses = {separator: likeliest_header_row(rows) for separator, rows in splits.items() if rows}
    if not guesses:
        raise TableError("its first row is not a header of column names")
    return max(guesses.items(), key=lambda guess: _evenness(splits[guess[0]][guess[1] :]))


def _has_row_names(rows: list[list[str]], body_lines: list[str]) -> bool:
    """Whether each row starts with a name that has no header cell, as R's write.table writes by default.

    The names must be quoted or rising whole numbers. Otherwise the extra cell may come from a decimal comma.
    """
    header, body = rows[0], [row for row in rows[1:] if _is_data(row)]
    if any(len(row) != len(header) + 1 for row in body) or not any(row[-1].strip() for row in body):
        return False
    names = [row[0].strip() for row in body]
    if body_lines[0].startswith('"'):
        return len(set(names)) == len(names)
    numbers = [int(name) for name in names if name.isdecimal() and len(name) < 20]
    return len(numbers) == len(names) > 2 and numbers == sorted(set(numbers))


def _is_data(row: list[str]) -> bool:
    return any(cell.strip() for cell in row) and row != [_CODE_FENCE]


def _evenness(rows: list[list[str]]) -> int:
    """Counts the separators in the rows that have as many cells as the first."""
    return sum(len(row) - 1 for row in rows if len(row) == len(rows[0]))


class _Parser:
    def __init__(self, separator: str, header: list[str], chunks: Iterator[TextBlock]) -> None:
        self._separator, self._chunks = separator, chunks
        # A separator at the end of the header is no column.
        while len(header) > 1 and not header[-1].strip():
            header.pop()
        self._width = len(header)

    def blocks(self) -> Iterator[Block]:
        for chunk in self._chunks:
            if block := self._parse_with_arrow(chunk):
                yield block
            else:
                yield from blocks_of(self._parse_with_csv(chunk), self._width)

    def _parse_with_arrow(self, chunk: TextBlock) -> Block | None:
        """Parses the chunk with Arrow. None unless each line is one row with the header's number of cells."""
        if '"' in chunk.text and (chunk.text.count('"') % 2 or f'{self._separator} "' in chunk.text):
            return None
        names = [str(index) for index in range(self._width)]
        data = chunk.text.encode()
        try:
            table = arrow_csv.read_csv(
                pa.BufferReader(data),
                arrow_csv.ReadOptions(column_names=names, use_threads=False, block_size=len(data) + 1),
                arrow_csv.ParseOptions(delimiter=self._separator),
                arrow_csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string()), check_utf8=False),
            )
        except ValueError:
            return None
        if table.num_rows != chunk.text.count("\n"):
            return None
        lines = np.arange(chunk.line, chunk.line + table.num_rows, dtype=np.int64)
        return Block([column.combine_chunks() for column in table.columns], lines)

    def _parse_with_csv(self, chunk: TextBlock) -> Iterator[NumberedRow]:
        """Parses the chunk row by row. If a quoted cell runs past its end, the next chunk is parsed too."""
        waiting = deque(chunk.lines())
        start = chunk.line

        def lines() -> Iterator[str]:
            while True:
                if not waiting:
                    if (following := next(self._chunks, None)) is None:
                        raise csv.Error
                    waiting.extend(following.lines())
                yield waiting.popleft()[1] + "\n"

        reader = csv.reader(lines(), delimiter=self._separator, skipinitialspace=True)
        try:
            while waiting:
                start = waiting[0][0]
                cells = next(reader)
                if _is_data(cells):
                    yield fitted(start, cells, self._width)
        except csv.Error:
            raise TableError(
                f"row {start} opens a quote that is never closed, or has a cell of over "
                f"{csv.field_size_limit():,} characters"
            ) from None
