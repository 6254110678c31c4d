"""Draws training sets and streams, without replacement, from a labelled file with a concept column."""

from collections.abc import Sequence
from functools import cache
from itertools import combinations
from pathlib import Path

import numpy as np

from benchmarks.paper.protocol import TAU, TRAINING_ROWS
from benchmarks.paper.streams import Stream, draw_labels
from cdm.arrays import Floats, Ints
from cdm.baselines.ecdd import Classifier
from cdm.baselines.neighbours import NearestNeighbours
from cdm.baselines.scaling import Scaling
from cdm.labels import canonical_label
from worker.errors import UserError
from worker.tables import read_table

# The number of changes to simulate grows as concepts² × 2^classes.
MOST_CLASSES, MOST_CONCEPTS = 6, 12
# With this many rows of each class, every stream is longer than τ.
FEWEST_ROWS = TRAINING_ROWS + 2 * TAU
_TEST_ROWS = 32  # of each class and concept in each run, for the classifier's error rate
_EXHAUSTED = -1


class Concepts:
    """The rows of each concept and class. A change moves some of the classes to another concept."""

    classifier: Classifier = "knn"

    def __init__(
        self, rows: Floats, labels: Sequence[str | None], concepts: Sequence[str | None], only: Sequence[str]
    ) -> None:
        self.rows = rows
        self.classes: Sequence[str] = _distinct([canonical_label(label) for label in only] or labels)
        self.concepts: Sequence[str] = _distinct(concepts)
        _check_count(len(self.classes), MOST_CLASSES, "classes", "choose some with --classes")
        _check_count(len(self.concepts), MOST_CONCEPTS, "concepts", "check --concept")
        by_label, by_concept = np.array(labels, dtype=object), np.array(concepts, dtype=object)
        self.members = [
            [
                _members((by_concept == concept) & (by_label == label), concept, label)
                for label in self.classes
            ]
            for concept in self.concepts
        ]
        numbers = range(len(self.classes))
        self.subsets = [subset for size in numbers for subset in combinations(numbers, size + 1)]
        self.drifted_classes: Sequence[tuple[int, ...]] = self.subsets * (len(self.concepts) - 1)

    def draw(self, concept: int, rng: np.random.Generator) -> "ConceptDraw":
        return ConceptDraw(self, concept, rng)


class ConceptDraw:
    """One training set and its streams. No row is used twice, so a stream ends when a class runs out."""

    def __init__(self, source: Concepts, concept: int, rng: np.random.Generator) -> None:
        self._source, self._concept = source, concept
        self._others = [other for other in range(len(source.concepts)) if other != concept]
        self._labels = draw_labels(len(source.classes), rng)
        self._start = TRAINING_ROWS * len(source.classes)
        self._seed = int(rng.integers(2**63))
        self._picks = cache(self._shuffle)
        own = self._picks(concept)
        self.training = source.rows[own[: self._start]], self._labels[: self._start]
        self.stationary = self._stream(own)

    def drifted(self, change: int) -> Stream:
        other = self._others[change // len(self._source.subsets)]
        moves = np.isin(np.arange(len(self._source.classes)), self._source.drifted_classes[change])
        moved = moves[self._labels]
        moved[: self._start + TAU] = False
        return self._stream(np.where(moved, self._picks(other), self._picks(self._concept)))

    def error_changes(self) -> Floats:
        rows, labels = self.training
        scaling = Scaling(rows)
        model = NearestNeighbours(scaling(rows), labels)

        def error_rates(concept: int) -> Floats:
            picks = self._picks(concept)
            tests = [picks[self._labels == m][TRAINING_ROWS:][:_TEST_ROWS] for m in np.unique(labels)]
            return np.array(
                [np.mean(model.predict(scaling(self._source.rows[t])) != m) for m, t in enumerate(tests)]
            )

        before = error_rates(self._concept)
        rises = [(error_rates(other) - before) / len(before) for other in self._others]
        return np.array([rise[list(subset)].sum() for rise in rises for subset in self._source.subsets])

    def _shuffle(self, concept: int) -> Ints:
        """Picks a row of `concept` for each sample of the training set and the stream."""
        rng = np.random.default_rng([self._seed, concept])
        picks = np.full(len(self._labels), _EXHAUSTED)
        for label, members in enumerate(self._source.members[concept]):
            places = np.flatnonzero(self._labels == label)[: len(members)]
            picks[places] = rng.choice(members, len(places), replace=False)
        return picks

    def _stream(self, picks: Ints) -> Stream:
        exhausted = np.flatnonzero(picks == _EXHAUSTED)
        end = exhausted[0] if len(exhausted) else len(picks)
        return Stream(self._source.rows, picks[self._start : end], self._labels[self._start : end])


def read_concepts(
    path: Path, label: str, concept: str, ignore: Sequence[str], only: Sequence[str]
) -> tuple[Concepts, list[str]]:
    """Reads the file, and returns it with the reader's notices. `only`, if given, selects the classes."""
    with read_table(path, label, ignore, keep=(concept,)) as table:
        batches = list(table)
    rows = np.concatenate([np.empty((0, table.width)), *(batch.rows for batch in batches)])
    labels = [each for batch in batches for each in batch.labels]
    concepts = [each for batch in batches for each in batch.kept[concept]]
    return Concepts(rows, labels, concepts, only), table.notices


def _distinct(values: Sequence[str | None]) -> list[str]:
    """The distinct values, sorted: whole numbers first, by size, and then other text."""
    present = {value for value in values if value is not None}
    return sorted(present, key=lambda value: (len(value) if value.isdecimal() else np.inf, value))


def _check_count(count: int, most: int, what: str, advice: str) -> None:
    if not 2 <= count <= most:
        raise UserError(f"the experiments need 2 to {most} {what}, not {count}: {advice}")


def _members(chosen: np.ndarray, concept: str, label: str) -> Ints:
    members = np.flatnonzero(chosen)
    if len(members) < FEWEST_ROWS:
        raise UserError(
            f"class {label!r} has {len(members)} rows in concept {concept!r}, and {FEWEST_ROWS} are needed: "
            "choose other classes with --classes"
        )
    return members
