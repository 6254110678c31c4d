"""Reads several files as grids that all have the first file's columns."""

import re
from collections import Counter
from collections.abc import Generator, Iterator, Sequence
from contextlib import ExitStack, closing, suppress
from dataclasses import replace

import numpy as np
import pyarrow as pa

from worker.tables.body import data_blocks
from worker.tables.choice import ColumnChoice, column_matcher
from worker.tables.files import DatasetFile
from worker.tables.formats import read_grid
from worker.tables.grid import Block, EmptyTable, Grid, TableError
from worker.tables.header import folded, has_column, listed
from worker.tables.source import TableSource, explained


class Dataset:
    """The files of one table. Empty files are skipped, as Spark and Hive write many."""

    def __init__(self, files: Sequence[DatasetFile], choice: ColumnChoice) -> None:
        self.files, self._choice = files, choice
        self._notices: dict[str, list[str]] = {}
        if (first := next(self._grids(), None)) is None:
            raise TableError("none of the files has a row")
        self._first, self.grid = first
        # A column that the user ignores may be in later files only, and must not be taken for a typing error.
        for name in choice.ignore:
            headers = (grid.header for _, grid in self._grids())
            if not has_column(self.grid.header, name) and any(has_column(one, name) for one in headers):
                self.grid.header.append(name)
        self._ignores = column_matcher(choice.ignore, self.grid.features_field)

    def first_blocks(self) -> Generator[Block, None, None]:
        """The blocks of one file after another. Their row numbers also name the file, for error messages."""
        for file in self.files:
            with closing(self.blocks(file)) as blocks:
                for block in blocks:
                    yield replace(block, lines=np.char.add(block.lines.astype(str), f" of {file.path}"))

    def blocks(self, file: DatasetFile) -> Generator[Block, None, None]:
        """The file's data rows. It is opened for the first block, and closed after the last."""
        notices = self._notices[file.path] = []
        with explained(file.path), ExitStack() as resources, suppress(EmptyTable):
            grid = self._open(file, resources, notices)
            places = self._places_in(grid)
            for block in data_blocks(grid.blocks, notices):
                added = [pa.repeat(pa.scalar(file.keys[name], pa.string()), len(block)) for name in grid.keys]
                columns, blank = [*block.columns, *added], pa.nulls(len(block), pa.string())
                yield replace(block, columns=[blank if at is None else columns[at] for at in places])
            unplaced = {name: 1 for at, name in enumerate(grid.header) if name and at not in set(places)}
            for name, row in (unplaced | grid.unplaced).items():
                if name not in self.grid.header:
                    self.grid.unplaced.setdefault(name, f"{row} of {file.path}")

    def notices(self) -> list[str]:
        """Each kind of notice once, from the first file that gave it."""
        first: dict[str, str] = {}
        counts: Counter[str] = Counter()
        for path, notices in self._notices.items():
            for notice in notices:
                kind = re.sub(r"\d+|'.*'", "", notice)
                first.setdefault(kind, f"{path}: {notice}")
                counts[kind] += 1
        return [
            text + (f" ({counts[kind]} files in all)" if counts[kind] > 1 else "")
            for kind, text in first.items()
        ]

    def _grids(self) -> Iterator[tuple[str, Grid]]:
        """The path and the grid of each file that is not empty. The grid's blocks can no longer be read."""
        for file in self.files:
            grid = None
            with explained(file.path), ExitStack() as resources, suppress(EmptyTable):
                grid = self._open(file, resources, [])
            if grid:
                yield file.path, grid

    def _open(self, file: DatasetFile, resources: ExitStack, notices: list[str]) -> Grid:
        grid = read_grid(TableSource(file.path, resources), self._choice, notices)
        keys = [name for name in file.keys if folded(name) not in map(folded, grid.header)]
        return replace(grid, header=[*grid.header, *keys], keys=keys)

    def _places_in(self, grid: Grid) -> list[int | None]:
        """For each column of the first file, its index in `grid`, or None if `grid` may and does lack it."""
        wanted, found = _numbered(self.grid.header), _numbered(grid.header)
        lacks, adds = self._only_in(self.grid, wanted, found), self._only_in(grid, found, wanted)
        differences = [
            f"{verb} {listed(names, 8)}" for verb, names in (("lacks", lacks), ("adds", adds)) if names
        ]
        if differences:
            raise TableError(
                f"its columns differ from those of {self._first}: it {' and '.join(differences)}. "
                "Leave such columns out with --ignore, or read the files apart"
            )
        return list(map(found.get, wanted))

    def _only_in(
        self, grid: Grid, own: dict[tuple[str, int], int], others: dict[tuple[str, int], int]
    ) -> list[str]:
        names = (grid.header[index] for key, index in own.items() if key not in others)
        return [name for name in names if name and not grid.is_optional(name) and not self._ignores(name)]


def _numbered(header: Sequence[str]) -> dict[tuple[str, int], int]:
    """Each column's index, by its name and by how many columns of that name come before it."""
    indices: dict[tuple[str, int], int] = {}
    counts: Counter[str] = Counter()
    for index, name in enumerate(map(folded, header)):
        indices[name, counts[name]] = index
        counts[name] += 1
    return indices
