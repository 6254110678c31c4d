"""The one reader of table files: `read_table` streams any of them as labels and rows of numbers."""

from worker.tables.table import Table, TableBatch, open_table, read_table

__all__ = ["Table", "TableBatch", "open_table", "read_table"]
