"""JSON Lines, or one JSON array, as numbered objects."""

import itertools
import json
import re
from collections.abc import Iterator
from typing import Any

import msgspec

from worker.tables.choice import ColumnChoice
from worker.tables.grid import Grid, TableError
from worker.tables.json_records import NumberedObject, grid_of
from worker.tables.text import TextBlock

SIGNATURE = re.compile(r'(?:\s*+(?://|```).*+)*+\s*+(?:\[\s*+)?\{\s*+["}]')


def read_json_lines(
    first: TextBlock, chunks: Iterator[TextBlock], choice: ColumnChoice, notices: list[str]
) -> Grid:
    objects = _objects(itertools.chain([first], chunks), is_array=first.text.lstrip().startswith("["))
    return grid_of(objects, choice, notices)


def _objects(chunks: Iterator[TextBlock], is_array: bool) -> Iterator[NumberedObject]:
    values: Iterator[tuple[int, object]]
    if is_array:
        values = enumerate(_parsed(1, "".join(chunk.text for chunk in chunks)), 1)
    else:
        lines = ((number, line.strip()) for chunk in chunks for number, line in chunk.lines())
        values = ((n, _parsed(n, line)) for n, line in lines if line and not line.startswith(("//", "```")))
    for number, value in values:
        if not isinstance(value, dict):
            raise TableError(f"row {number} is not a JSON object")
        yield number, value


def _parsed(line: int, text: str) -> Any:
    try:
        try:
            return msgspec.json.decode(text)
        except msgspec.DecodeError:
            # Python writes NaN and Infinity, which only its own, slower, parser reads.
            return json.loads(text)
    except json.JSONDecodeError as error:
        place = f"line {line + error.lineno - 1}, character {error.colno}"
        raise TableError(f"{place}: not JSON ({error.msg}). Each line must be one whole object") from None
    except (RecursionError, ValueError):
        raise TableError(f"line {line} is nested too deeply, or has a number too long to read") from None
