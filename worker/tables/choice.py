"""The columns that the user names, and where they stand in a header."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from worker.reading.mapping.paths import WHOLE_RECORD, Ignore, dotted
from worker.tables.grid import Grid, TableError
from worker.tables.header import find_column, folded, has_column, listed, name_inside, parts_of, tidy


@dataclass(frozen=True)
class ColumnChoice:
    label: str = "label"
    ignore: Sequence[str] = ()
    keep: Sequence[str] = ()
    features: Sequence[str] | None = None
    features_field: str = "features"
    time: str | None = None
    prediction: str | None = None
    text: Sequence[str] = ()
    label_field: str | None = None
    """The label of a file that has no `label` column, as an export of a topic may not."""
    optional: frozenset[str] = frozenset()
    """Those of the names in `ignore`, `time`, `prediction` and `text` that the file need not have."""


class Places:
    """Each named column's place. One in a field of features goes by its own name, or its whole path."""

    def __init__(self, grid: Grid, choice: ColumnChoice, notices: list[str]) -> None:
        self._grid, self._choice, self._notices = grid, choice, notices
        self.header = [tidy(name) for name in grid.header]
        # In sample records: the columns inside the field of features, with the names that they have there.
        self.inside = {i: name for i, path in enumerate(self.header) if (name := self._inner(path))}
        self.names = [self.inside.get(index, path) for index, path in enumerate(self.header)]
        label = choice.label
        if choice.label_field and not self._has(label) and self._has(choice.label_field):
            label = choice.label_field
        self.label = self._single(label, "--label", "label")
        self.kept = {name: self.find(name, "which was asked for") for name in choice.keep}
        self.time = self._wanted(choice.time, "--time-field", "time")
        self.prediction = self._wanted(choice.prediction, "--prediction-field", "prediction")
        if self.label in (self.time, self.prediction):
            raise TableError(f"the label, {label!r}, cannot be the time or the prediction too")
        self.ignored = self._all(choice.ignore, "--ignore")
        self.text = self._all(choice.text, "--text")

    @property
    def taken(self) -> set[int]:
        """The columns that the user gave another part than a feature's."""
        parts = (self.label, self.time, self.prediction, *self.kept.values(), *self.ignored)
        return {index for index in parts if index is not None}

    def find(self, name: str, option: str) -> int:
        return find_column(self.header if has_column(self.header, name) else self.names, name, option)

    def feature(self, name: str) -> int:
        """As `find`, where a feature comes before a field of the same name beside the features."""
        inner = [self.inside.get(index, "") for index in range(len(self.header))]
        return find_column(inner if has_column(inner, name) else self.names, name, "a feature")

    def matcher(self, patterns: Sequence[str]) -> Callable[[str], bool]:
        """Whether a column fits one of the patterns, as a record's field would, but in any letter case."""
        ignore = Ignore(map(folded, patterns))
        return lambda path: (
            ignore.matches(folded(path)) or (bool(name := self._inner(path)) and ignore.matches(folded(name)))
        )

    def _inner(self, path: str) -> str:
        field = self._grid.features_field
        return "" if field is None else path if field == WHOLE_RECORD else name_inside(path, field)

    def _has(self, name: str) -> bool:
        return has_column(self.header + self.names, name) or bool(parts_of(self.header, name))

    def _wanted(self, name: str | None, option: str, part: str) -> int | None:
        if name is None or (name in self._choice.optional and not self._has(name)):
            return None
        return self._single(name, option, part)

    def _single(self, name: str, option: str, part: str) -> int:
        parts = [self.header[index] for index in parts_of(self.header, name)]
        # `label.score` beside `label` is a column like any other; `label[0]` shows that some rows hold lists.
        first = f"{dotted(folded(name))}.0"
        is_list = any(column.endswith("]") and dotted(folded(column)) == first for column in parts)
        if is_list or (parts and not has_column(self.header, name)):
            raise TableError(
                f"a {part} cannot be {'a list' if is_list else 'an object'}, as {name!r} is: "
                f"choose one of its values with {option}, from {listed(parts, 8)}"
            )
        return self.find(name, option)

    def _all(self, patterns: Sequence[str], option: str) -> set[int]:
        places: set[int] = set()
        for pattern in patterns:
            # Where nothing nests, `x.1` is no part of a column `x`.
            if not self._grid.nested and has_column(self.header, pattern):
                found = [self.find(pattern, option)]
            else:
                matches = self.matcher([pattern])
                found = [index for index, path in enumerate(self.header) if matches(path)]
            if not found and (pattern in self._choice.optional or re.search(r"[*?]", pattern)):
                self._notices.append(f"{option} {pattern!r} matches no column")
            elif not found:
                found = [self.find(pattern, option)]
            places.update(found)
        return places
