"""Reads JSON Lines, or one JSON array of objects."""

import itertools
import json
import re
from collections.abc import Iterator
from typing import Any

import msgspec

from worker.reading.mapping import changes
from worker.reading.mapping.paths import ABSENT, WHOLE_RECORD, find
from worker.tables.choice import ColumnChoice
from worker.tables.grid import HEAD_ROWS, Grid, TableError
from worker.tables.objects import NumberedObject, flattened, object_grid
from worker.tables.records import record_grid
from worker.tables.text import TextBlock

SIGNATURE = re.compile(r'(?:\s*+(?://|```).*+)*+\s*+(?:\[\s*+)?\{\s*+["}]')
# Blank lines, comments, Markdown fences, and the tombstones in an export of a topic.
_NOT_A_RECORD = re.compile(r"$|//|```|null$")


def read_json_lines(
    first: TextBlock, chunks: Iterator[TextBlock], choice: ColumnChoice, notices: list[str]
) -> Grid:
    objects = _objects(itertools.chain([first], chunks), is_array=first.text.lstrip().startswith("["))
    head, field = list(itertools.islice(objects, HEAD_ROWS)), choice.settings.features_field
    objects = itertools.chain(head, objects)
    found = {type(features) for _, value in head if (features := find(value, field)) is not ABSENT}
    # A plain table may happen to have a column of text with the default name.
    if field == WHOLE_RECORD or found & {list, dict} or (str in found and field != "features"):
        return record_grid(objects, choice, notices)
    return object_grid(_table_rows(objects, notices))


def _table_rows(objects: Iterator[NumberedObject], notices: list[str]) -> Iterator[NumberedObject]:
    """Flattens objects that have no features field. Kafka Connect's schemas and deletions still count."""
    deletions = 0
    for line, value in objects:
        if changes.is_deletion(value):
            deletions += 1
            continue
        if changes.has_schema(value):
            value = changes.with_declared_types(value)
            del value["schema"]
        yield line, flattened(line, value)
    if deletions:
        notices.append(f"skipped {deletions:,} of the rows, which report deletions")


def _objects(chunks: Iterator[TextBlock], is_array: bool) -> Iterator[NumberedObject]:
    values: Iterator[tuple[int, object]]
    if is_array:
        values = enumerate(_parsed(1, "".join(chunk.text for chunk in chunks)), 1)
    else:
        lines = ((number, line.strip()) for chunk in chunks for number, line in chunk.lines())
        values = ((n, _parsed(n, line)) for n, line in lines if not _NOT_A_RECORD.match(line))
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
