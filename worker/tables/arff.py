"""Reads Weka's ARFF, dense or sparse. SciPy's reader is not used: it loads whole files and refuses text."""

import itertools
import re
from collections.abc import Iterator

from worker.tables.grid import Grid, NumberedRow, TableError, blocks_of, fitted
from worker.tables.text import TextBlock

SIGNATURE = re.compile(r"(?:\s*+%.*+)*+\s*+@relation\b", re.IGNORECASE)
_QUOTED = r"""'(?:[^'\\]|\\.)*+'|"(?:[^"\\]|\\.)*+\""""
_ATTRIBUTE = re.compile(rf"@attribute\s+({_QUOTED}|[^\s{{]+)\s*(.+)", re.IGNORECASE)
_CELL = re.compile(rf"(?:^|,)\s*((?:\d+\s+)?(?:{_QUOTED})|[^,]*)")
_WEIGHT = re.compile(r",\s*\{[\d.]+\}$")
_UNWEIGHTED = "the rows' weights are left out: each row counts once"
_ESCAPES = {"n": "\n", "r": "\r", "t": "\t"}


def read_arff(first: TextBlock, chunks: Iterator[TextBlock], notices: list[str]) -> Grid:
    numbered = (line for chunk in itertools.chain([first], chunks) for line in chunk.lines())
    lines = ((number, text) for number, line in numbered if (text := line.strip()) and text[0] != "%")
    names, kinds = _attributes(lines)
    # A sparse row leaves out its zeros, and a nominal attribute's zero is its first value.
    zeros = [_cells(kind.strip("{}"))[0] if kind.startswith("{") else "0" for kind in kinds]
    categories = frozenset(
        index for index, kind in enumerate(kinds) if kind.startswith("{") or kind.lower() == "string"
    )
    rows = (_row(number, text, zeros, notices) for number, text in lines)
    return Grid(names, blocks_of(rows, len(names)), categories=categories)


def _attributes(lines: Iterator[tuple[int, str]]) -> tuple[list[str], list[str]]:
    names: list[str] = []
    kinds: list[str] = []
    for number, text in lines:
        if text.lower().startswith("@data"):
            return names, kinds
        if (match := _ATTRIBUTE.fullmatch(text)) and not match[2].lower().startswith("relational"):
            names.append(_unquoted(match[1]))
            kinds.append(match[2])
        elif not text.lower().startswith("@relation"):
            raise TableError(f"line {number}: expected @data or a plain @attribute, not {text[:60]!r}")
    raise TableError("the ARFF file has no @data line")


def _row(number: int, text: str, zeros: list[str], notices: list[str]) -> NumberedRow:
    if text.endswith("}"):
        text, weighted = _WEIGHT.subn("", text)
        if weighted and _UNWEIGHTED not in notices:
            notices.append(_UNWEIGHTED)
    if not text.startswith("{"):
        cells = _cells(text)
    else:
        cells = list(zeros)
        for entry in filter(None, _CELL.findall(text[1:-1].strip())):
            index, _, value = entry.replace("\t", " ").partition(" ")
            if not index.isdecimal() or int(index) >= len(cells):
                raise TableError(f"row {number}: {entry[:60]!r} does not start with an attribute's number")
            cells[int(index)] = _unquoted(value)
    return fitted(number, cells, len(zeros))


def _cells(text: str) -> list[str]:
    if "'" in text or '"' in text or "?" in text:
        return [_unquoted(cell) for cell in _CELL.findall(text)]
    return text.split(",")


def _unquoted(cell: str) -> str:
    cell = cell.strip()
    if len(cell) >= 2 and cell[0] == cell[-1] and cell[0] in "'\"":
        return re.sub(r"\\(.)", lambda match: _ESCAPES.get(match[1], match[1]), cell[1:-1])
    return "" if cell == "?" else cell
