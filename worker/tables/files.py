"""Finds the files that paths, patterns and folders stand for, and their partition keys."""

import glob
import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import pyarrow as pa

from worker.tables.grid import TableError


class DatasetFile(NamedTuple):
    path: str
    keys: dict[str, str | None]
    """The columns that the file's folders give in Hive's style, as `day=2026-01-31` does."""


def is_one_file(paths: Sequence[str]) -> bool:
    return len(paths) == 1 and not os.path.isdir(paths[0]) and not _is_pattern(paths[0])


def find_files(paths: Sequence[str]) -> list[DatasetFile]:
    """Each file once, in the order of `paths`. The files of a pattern or a folder are sorted by name."""
    named = [match for path in paths for match in (_matches(path) if _is_pattern(path) else [path])]
    files = {os.path.realpath(file): file for path in named for file in _files_at(path)}
    folders = [path if os.path.isdir(path) else os.path.dirname(path) for path in named]
    root = os.path.commonpath([os.path.abspath(folder) for folder in folders])
    return [DatasetFile(file, _partition_keys(os.path.relpath(file, root))) for file in files.values()]


def _is_pattern(path: str) -> bool:
    return bool(re.search(r"[*?\[]", path)) and not os.path.exists(path)


def _matches(pattern: str) -> list[str]:
    # Spark and Hive leave markers such as _SUCCESS beside their data.
    found = [path for path in glob.glob(pattern, recursive=True) if not Path(path).name.startswith("_")]
    if not found:
        raise TableError(f"no file matches {pattern!r}")
    return sorted(found, key=_natural_order)


def _files_at(path: str) -> list[str]:
    if os.path.isfile(path):
        return [path]
    if not os.path.isdir(path):
        is_pipe = path == "-" or os.path.exists(path)
        raise TableError("a pipe cannot be one of several files" if is_pipe else f"there is no file {path!r}")
    if os.path.isdir(os.path.join(path, "_delta_log")):
        raise TableError("a Delta table's folder also holds deleted rows: export the table as plain Parquet")
    from pyarrow import dataset  # slow to import, and a single file does not need it

    # With a schema given, Arrow lists the files without opening one, so they may be of any format.
    files = dataset.dataset(os.path.abspath(path), schema=pa.schema([])).files
    if not files:
        raise TableError(f"the folder {path!r} holds no files")
    files = [file for file in files if file.endswith(".parquet")] or files
    return sorted((os.path.join(path, os.path.relpath(file, path)) for file in files), key=_natural_order)


def _partition_keys(relative_path: str) -> dict[str, str | None]:
    folders = Path(relative_path).parts[:-1]
    names = dict.fromkeys(folder.partition("=")[0] for folder in folders if "=" in folder)
    if not names:
        return {}
    from pyarrow import dataset

    partitioning = dataset.HivePartitioning(pa.schema([(name, pa.string()) for name in names]))
    values = dataset.get_partition_keys(partitioning.parse("/".join([*folders, ""])))
    return {name: values.get(name) for name in names}


def _natural_order(path: str) -> list[str | int]:
    """A sort key under which part-2 comes before part-10."""
    return [int(piece) if place % 2 else piece for place, piece in enumerate(re.split(r"([0-9]+)", path))]
