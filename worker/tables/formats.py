"""Recognises a file's format by its content, and reads the file into a grid."""

from collections.abc import Iterator

from worker.reading.mapping.paths import WHOLE_RECORD
from worker.tables import arff, json_lines
from worker.tables.choice import ColumnChoice
from worker.tables.delimited import read_delimited
from worker.tables.grid import EmptyTable, Grid, TableError
from worker.tables.header import listed, parts_of
from worker.tables.objects import NumberedObject
from worker.tables.records import record_grid
from worker.tables.source import TableSource
from worker.tables.text import read_chunks


def read_grid(source: TableSource, choice: ColumnChoice, notices: list[str]) -> Grid:
    grid, field = _read_format(source, choice, notices), choice.settings.features_field
    if grid.features_field is not None or field in ("features", WHOLE_RECORD):
        return grid
    if field in grid.header:  # the column holds the features as CSV or JSON text
        return record_grid(_as_objects(grid), choice, notices)
    # The setting may be meant for a topic. But if the file has the start of its path, it is a mistake.
    if nearby := [grid.header[index] for index in parts_of(grid.header, field.partition(".")[0])]:
        raise TableError(f"there is no field {field!r} (--features-field), only: {listed(nearby)}")
    notices.append(f"there is no field {field!r} (--features-field), so any column can be a feature")
    return grid


def _read_format(source: TableSource, choice: ColumnChoice, notices: list[str]) -> Grid:
    # These two readers are slow to import, and most files need neither.
    if source.is_workbook:
        from worker.tables.xlsx import read_xlsx

        return read_xlsx(source.random_access(), choice.label_names, notices)
    if source.start.startswith(b"PAR1\x15"):
        from worker.tables.parquet import read_parquet

        return read_parquet(source.random_access(), choice.settings.features_field)
    if source.start.startswith(b"\xd0\xcf\x11\xe0"):
        raise TableError("it is an old or password-protected Excel file: save it as plain xlsx or CSV")
    chunks = read_chunks(source, notices)
    first = next(chunks, None)
    if first is None:
        raise EmptyTable("it is empty")
    if json_lines.SIGNATURE.match(first.text):
        return json_lines.read_json_lines(first, chunks, choice, notices)
    if arff.SIGNATURE.match(first.text):
        return arff.read_arff(first, chunks, notices)
    return read_delimited(first, chunks, choice.label_names, notices)


def _as_objects(grid: Grid) -> Iterator[NumberedObject]:
    for block in grid.blocks:
        rows = zip(*(column.to_pylist() for column in block.columns), strict=True)
        for line, row in zip(block.lines.tolist(), rows, strict=True):
            yield line, dict(zip(grid.header, row, strict=True))
