"""Tells the formats apart by their content."""

from worker.tables import arff, json_lines
from worker.tables.choice import ColumnChoice
from worker.tables.delimited import read_delimited
from worker.tables.grid import EmptyTable, Grid, TableError
from worker.tables.source import TableSource
from worker.tables.text import read_chunks


def read_grid(source: TableSource, choice: ColumnChoice, notices: list[str]) -> Grid:
    # These two readers are slow to import, and most files need neither.
    if source.is_workbook:
        from worker.tables.xlsx import read_xlsx

        return read_xlsx(source.random_access(), choice.label, notices)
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
    return read_delimited(first, chunks, choice.label, notices)
