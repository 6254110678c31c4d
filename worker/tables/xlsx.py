"""Reads the first sheet of an Excel workbook that has the label column."""

import itertools
import warnings
from collections.abc import Iterator, Sequence
from typing import IO, Any

import openpyxl
from openpyxl.utils import get_column_letter

from worker.tables.grid import Grid, NumberedRow, TableError, blocks_of
from worker.tables.header import SEARCHED_ROWS, header_row, likeliest_header_row, listed, note_title

# openpyxl warns of styles and extensions that it drops, none of which is a cell's value.
warnings.filterwarnings("ignore", module=r"openpyxl\.")


def read_xlsx(file: IO[bytes], labels: Sequence[str], notices: list[str]) -> Grid:
    try:
        book = openpyxl.load_workbook(file, read_only=True, data_only=True)
    except Exception as error:  # openpyxl passes on any error of its XML and zip readers
        raise TableError(f"it is not a readable xlsx workbook ({error})") from None
    tops = {sheet: _top(sheet) for sheet in book.worksheets}
    found = {sheet: row for sheet, top in tops.items() if (row := header_row(top, labels)) is not None}
    if not found:
        fullest = max(tops, key=lambda sheet: sum(map(len, tops[sheet])))
        found = {fullest: likeliest_header_row(tops[fullest])}
    sheet, index = min(found.items(), key=lambda item: item[0].sheet_state != "visible")
    if others := [other.title for other in tops if other is not sheet and any(map(any, tops[other]))]:
        notices.append(f"read the sheet {sheet.title!r}, and not: {listed(others)}")
    note_title(tops[sheet][:index], notices)
    width = max(map(len, tops[sheet][index:]))
    header = tops[sheet][index] + [""] * (width - len(tops[sheet][index]))
    unplaced: dict[str, int | str] = {}
    return Grid(header, blocks_of(_body(sheet, index + 1, width, unplaced), width), unplaced=unplaced)


def _rows(sheet: Any) -> Iterator[Sequence[object]]:
    # Some programs declare a sheet smaller than it is, and openpyxl would stop there.
    sheet.reset_dimensions()
    try:
        yield from sheet.iter_rows(values_only=True)
    except (SyntaxError, ValueError, LookupError) as error:
        raise TableError(f"the sheet {sheet.title!r} is damaged ({error})") from None


def _top(sheet: Any) -> list[list[str]]:
    rows = itertools.islice(_rows(sheet), SEARCHED_ROWS)
    return [["" if cell is None else str(cell) for cell in row] for row in rows]


def _body(sheet: Any, skipped: int, width: int, unplaced: dict[str, int | str]) -> Iterator[NumberedRow]:
    for line, row in enumerate(itertools.islice(_rows(sheet), skipped, None), skipped + 1):
        for number, cell in enumerate(row[width:], width + 1):
            if cell is not None and str(cell).strip():
                unplaced.setdefault(get_column_letter(number), line)
        yield line, [*row[:width], *[None] * (width - len(row))]
