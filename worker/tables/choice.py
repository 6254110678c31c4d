"""Finds the columns that the user names in a table's header."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from cdm.patterns import NamePatterns, dotted
from worker.settings import Settings
from worker.tables.grid import Grid, TableError
from worker.tables.header import find_column, folded, has_column, listed, name_inside, parts_of, tidy


@dataclass(frozen=True)
class ColumnChoice:
    """What the user says about a table's columns. See `open_table`."""

    settings: Settings
    label: str
    ignore: Sequence[str]
    keep: Sequence[str]
    features: Sequence[str] | None
    optional: frozenset[str]
    """The names that the user gave, but that the table need not have."""

    @property
    def label_names(self) -> tuple[str, ...]:
        """The names that the label's column may have."""
        return (self.label, self.settings.label_field) if self.label == "label" else (self.label,)

    def label_name(self, exists: Callable[[str], bool]) -> str:
        """The label's column: `--label` if given, else `label` if the table has it, else `label_field`."""
        field = self.settings.label_field
        if self.label != "label" or not exists(field):
            return self.label
        is_inside_label = dotted(folded(field)).startswith("label.")
        return self.label if exists(self.label) and not is_inside_label else field


def column_matcher(patterns: Sequence[str], features_field: str | None) -> Callable[[str], bool]:
    """A test of whether a column matches one of the patterns, as a record's field would but in any case."""
    matches = NamePatterns(map(folded, patterns)).matches
    return lambda path: any(
        name and matches(folded(name)) for name in (path, name_inside(path, features_field))
    )


class ColumnRoles:
    """The index of each column that the user named.

    A column inside the features field can be named by its whole path, or by its name within that field.
    """

    def __init__(self, grid: Grid, choice: ColumnChoice, notices: list[str]) -> None:
        self._grid, self._choice, self._notices = grid, choice, notices
        settings = choice.settings
        self.header = [tidy(name) for name in grid.header]
        inner_names = (name_inside(path, grid.features_field) for path in self.header)
        self.inside = {index: name for index, name in enumerate(inner_names) if name}
        """For sample records: the columns inside the features field, with the names that they have there."""
        self.names = [self.inside.get(index, path) for index, path in enumerate(self.header)]
        label = choice.label_name(self._has)
        self.label = self._single(label, "--label", "label")
        if label != (field := settings.label_field) != "label":
            why = "to use that, pass it to --label" if self._has(field) else "there is no such column"
            notices.append(f"the label is column {label!r}, and not {field!r} (--label-field): {why}")
        self.kept = {name: self._find(name, "which was asked for") for name in choice.keep}
        self.time = self._optional(settings.time_field, "--time-field", "time")
        self.version = self._optional(settings.version_field, "--version-field", "version")
        self.prediction = self._prediction(settings.prediction_field)
        """Its columns, each with its place or key if the prediction is a list or a map of scores."""
        if self.label in (self.time, self.version, *self.prediction):
            raise TableError(f"the label, {label!r}, cannot be the time, the prediction or the version too")
        self.text = self._matching(settings.text or (), "--text")
        others = (self.label, self.time, self.version, *self.prediction, *self.kept.values())
        self.not_features = {index for index in others if index is not None}
        self.not_features |= self._matching(choice.ignore, "--ignore")

    def feature(self, name: str) -> int:
        """The index of a feature. One inside the features field wins over a field of that name outside."""
        inner = [self.inside.get(index, "") for index in range(len(self.header))]
        return find_column(inner if has_column(inner, name) else self.names, name, "a feature")

    def _find(self, name: str, option: str) -> int:
        return find_column(self.header if has_column(self.header, name) else self.names, name, option)

    def _has(self, name: str) -> bool:
        return has_column(self.header + self.names, name) or bool(parts_of(self.header, name))

    def _optional(self, name: str | None, option: str, role: str) -> int | None:
        if name is None or (name in self._choice.optional and not self._has(name)):
            return None
        return self._single(name, option, role)

    def _prediction(self, name: str | None) -> dict[int, str]:
        if name is None and self._choice.settings.prediction_threshold is not None:
            raise TableError("--prediction-threshold needs --prediction-field, to name the column of scores")
        if name and not has_column(self.header, name) and (parts := parts_of(self.header, name)):
            return {index: self.header[index][len(name) :] for index in parts}
        index = self._optional(name, "--prediction-field", "prediction")
        return {} if index is None else {index: ""}

    def _single(self, name: str, option: str, role: str) -> int:
        parts = [self.header[index] for index in parts_of(self.header, name)]
        # `label.score` beside `label` is a column like any other; `label[0]` shows that some rows hold lists.
        first = f"{dotted(folded(name))}.0"
        is_list = any(column.endswith("]") and dotted(folded(column)) == first for column in parts)
        if is_list or (parts and not has_column(self.header, name)):
            raise TableError(
                f"a {role} cannot be {'a list' if is_list else 'an object'}, as {name!r} is: "
                f"choose one of its values with {option}, from {listed(parts, 8)}"
            )
        return self._find(name, option)

    def _matching(self, patterns: Sequence[str], option: str) -> set[int]:
        indices: set[int] = set()
        for pattern in patterns:
            # In a flat format, a column `x.1` is not a part of a column `x`.
            if not self._grid.nested and has_column(self.header, pattern):
                found = [self._find(pattern, option)]
            else:
                matches = column_matcher([pattern], self._grid.features_field)
                found = [index for index, path in enumerate(self.header) if matches(path)]
            if not found and (pattern in self._choice.optional or re.search(r"[*?]", pattern)):
                self._notices.append(f"{option} {pattern!r} matches no column")
            elif not found:
                found = [self._find(pattern, option)]
            indices.update(found)
        return indices
