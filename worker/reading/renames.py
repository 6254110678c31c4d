"""Recognises renamed features: records lack names that their class has, and have names that it lacks."""

import dataclasses
from collections.abc import Collection

from cdm.drift import Drift
from cdm.wording import quoted_names
from worker.reading.shape import Names, Shape, named_shape

_MOST_HARMLESS = 10_000
ENOUGH_RECORDS = 16
"""A name must be absent from this many records in a row. Otherwise the feature may just be sparse."""


def _differing_names(shape: Shape, names: Names | None) -> tuple[set[str], set[str]]:
    """The names that only the class has, and the names that only the record has."""
    if names is None or shape.names is None:
        return set(), set()
    return set(shape.names) - set(names), set(names) - set(shape.names)


def renamed_text(old: Collection[str], new: Collection[str]) -> str:
    """A warning with both sets of names and the remedy."""
    return (
        f"the records no longer have {_listed(old)} but have {_listed(new)}, which the monitor ignores. "
        "If these features were renamed, restore their names, or run `cdm reset` to learn the new ones"
    )


def with_renaming(drift: Drift, shape: Shape, names: Names | None) -> Drift:
    """Adds the old and new names to a drift, if its record lacks a changed feature and has new names.

    `names` are those of the record that raised the drift. No other record counts, so that a restart cannot
    change the alert.
    """
    old, new = _differing_names(shape, names)
    if not new or not any(feature.name in old for feature in drift.features):
        return drift
    summary = (
        f"{drift.summary.removesuffix('.')}; this may be a renaming, as the records now have {_listed(new)}."
    )
    return dataclasses.replace(drift, summary=summary, warnings=(*drift.warnings, renamed_text(old, new)))


def _listed(names: Collection[str]) -> str:
    return quoted_names(named_shape(names).names or ())


class RenameTracker:
    """Follows the records that have unknown names, to tell a renamed feature from an added one."""

    def __init__(self) -> None:
        self.old: set[str] = set()
        self.new: set[str] = set()
        """Every one of the last `count` records lacked the names in `old` and had those in `new`."""
        self.count = 0
        self._harmless: set[str] = set()
        """Unknown names that came together with each of the class's names, and so replaced none."""

    def add(self, shape: Shape, names: Names | None) -> bool:
        """Takes a record's names. Returns whether they look like a renaming."""
        old, new = _differing_names(shape, names)
        if not (new := new - self._harmless):
            return False
        if new & self.new:
            self.old, self.new, self.count = self.old & old, self.new & new, self.count + 1
        else:
            self.old, self.new, self.count = old, new, 1
        if not self.old:
            if len(self._harmless) < _MOST_HARMLESS:
                self._harmless |= self.new
            self.new, self.count = set(), 0
        return bool(self.count)
