"""Reads several files, which must have the same columns, as one table in the order of its times."""

import itertools
import re
from collections import Counter
from collections.abc import Generator, Iterator, Sequence
from contextlib import ExitStack, closing, suppress
from dataclasses import replace

import numpy as np
import pyarrow as pa

from worker.tables.batch import TableBatch
from worker.tables.body import data_blocks, peek_head
from worker.tables.choice import ColumnChoice, column_matcher
from worker.tables.files import DatasetFile
from worker.tables.formats import read_grid
from worker.tables.grid import Block, EmptyTable, Grid, TableError
from worker.tables.header import folded, has_column, listed
from worker.tables.layout import TableLayout
from worker.tables.merge import merge_by_time
from worker.tables.source import TableSource, explained
from worker.tables.times import BlankTimeFiller
from worker.terminal import printable


class Dataset:
    """Several files as one table. Empty files are skipped, because Spark and Hive write many.

    Opening it reads every file once, to check the columns and to learn which times each block holds.
    """

    def __init__(
        self, files: Sequence[DatasetFile], choice: ColumnChoice, notices: list[str], resources: ExitStack
    ) -> None:
        self.paths = [file.path for file in files]
        self._files, self._choice = files, choice
        self._notices: dict[str, list[str]] = {}
        self._first_path, self._grid = self._first_grid()
        self._ignores = column_matcher(choice.ignore, self._grid.features_field)
        self.layout = TableLayout(self._grid, choice, notices)
        with closing(self._blocks_of_all_files()) as blocks:
            self.layout.settle(peek_head(blocks)[0])
        earliest = list(map(self._earliest_times, files))
        self._batches_read, self._batch_count = 0, sum(map(len, earliest))
        notices += map(printable, self._distinct_notices())
        each = [resources.enter_context(closing(self._batches(file))) for file in files]
        self.batches = merge_by_time(each, earliest) if self.layout.has_times else itertools.chain(*each)
        if not self.layout.has_times and len(files) > 1:
            notices.append("there is no time column, so the files are read one after another")

    def share_read(self) -> float:
        return self._batches_read / self._batch_count

    def _first_grid(self) -> tuple[str, Grid]:
        """The first file that has rows. Its header is the table's."""
        if (first := next(self._grids(), None)) is None:
            raise TableError("none of the files has a row")
        # A column that the user ignores may be in later files only, and must not be taken for a misspelling.
        for name in self._choice.ignore:
            headers = (grid.header for _, grid in self._grids())
            if not has_column(first[1].header, name) and any(has_column(one, name) for one in headers):
                first[1].header.append(name)
        return first

    def _earliest_times(self, file: DatasetFile) -> list[int]:
        """The earliest time in each block of the file, or 0 for each if the table has no times."""
        layout, fill = self.layout, BlankTimeFiller()
        with explained(file.path), closing(self._blocks(file)) as blocks:
            return [int(fill(layout.times(block)).min()) if layout.has_times else 0 for block in blocks]

    def _batches(self, file: DatasetFile) -> Generator[TableBatch, None, None]:
        with explained(file.path), closing(self._blocks(file)) as blocks:
            for batch in self.layout.batches(blocks):
                self._batches_read += 1
                yield batch

    def _blocks_of_all_files(self) -> Generator[Block, None, None]:
        """The blocks of one file after another. Their row numbers also name the file, for error messages."""
        for file in self._files:
            with closing(self._blocks(file)) as blocks:
                for block in blocks:
                    yield replace(block, lines=np.char.add(block.lines.astype(str), f" of {file.path}"))

    def _blocks(self, file: DatasetFile) -> Generator[Block, None, None]:
        """The file's data rows, in the table's columns. The file is open only while they are being read."""
        notices = self._notices[file.path] = []
        with explained(file.path), ExitStack() as resources, suppress(EmptyTable):
            grid = self._open(file, resources, notices)
            places = self._places_in(grid)
            for block in data_blocks(grid.blocks, notices):
                added = [pa.repeat(pa.scalar(file.keys[name], pa.string()), len(block)) for name in grid.keys]
                columns, blank = [*block.columns, *added], pa.nulls(len(block), pa.string())
                yield replace(block, columns=[blank if at is None else columns[at] for at in places])
            added_here = sorted(set(range(len(grid.header))).difference(places))
            unplaced: dict[str, int | str] = {grid.header[at]: 1 for at in added_here if grid.header[at]}
            for name, row in (unplaced | grid.unplaced).items():
                if name not in self._grid.header:
                    self._grid.unplaced.setdefault(name, f"{row} of {file.path}")

    def _distinct_notices(self) -> list[str]:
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
        for file in self._files:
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
        wanted, found = _numbered(self._grid.header), _numbered(grid.header)
        lacks, adds = self._only_in(self._grid, wanted, found), self._only_in(grid, found, wanted)
        differences = [
            f"{verb} {listed(names, 8)}" for verb, names in (("lacks", lacks), ("adds", adds)) if names
        ]
        if differences:
            raise TableError(
                f"its columns differ from those of {self._first_path}: it {' and '.join(differences)}. "
                "Leave such columns out with --ignore, or read the files apart"
            )
        return list(map(found.get, wanted))

    def _only_in(
        self, grid: Grid, own: dict[tuple[str, int], int], others: dict[tuple[str, int], int]
    ) -> list[str]:
        """The columns of `grid` that the other file lacks, but must have."""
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
