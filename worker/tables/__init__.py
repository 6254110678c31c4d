"""Reads table files of any supported format as batches of samples."""

from worker.tables.batch import TableBatch
from worker.tables.table import Table, open_table, read_table

__all__ = ["Table", "TableBatch", "open_table", "read_table"]
