"""The parts of each detector, and where each part's vectors lie in a class's model and running vector."""

import functools
import itertools
from collections.abc import Iterator

import numpy as np

from cdm.arrays import Floats
from cdm.method import Detector, Method
from cdm.parts.blanks import Blanks
from cdm.parts.categories import Categories
from cdm.parts.errors import Errors
from cdm.parts.part import NO_FLOATS, Fitting, Part, PartState
from cdm.parts.profile import Profile
from cdm.parts.ranks import Ranks
from cdm.parts.scan import Scan
from cdm.parts.trail import Trail
from cdm.parts.tree import Tree

# A part's place here is its number in stored state, and the order of the stored vectors. Add new parts at
# the end. The errors belong to no detector: a class gets them with its first prediction.
PARTS: tuple[Part, ...] = (Tree(), Profile(), Scan(), Trail(), Ranks(), Blanks(), Categories(), Errors())
TREE, PROFILE, SCAN, TRAIL, RANKS, BLANKS, CATEGORIES, ERRORS = range(len(PARTS))

_DETECTORS: dict[Detector, tuple[int, ...]] = {
    "qt-ewma": (TREE, PROFILE),
    "combined": (TREE, PROFILE, SCAN),
    "ranks": (TREE, PROFILE, TRAIL, RANKS, BLANKS, CATEGORIES),
}


def parts_of(method: Method) -> tuple[int, ...]:
    return _DETECTORS[method.detector]


@functools.lru_cache(maxsize=16)
def constants(method: Method) -> tuple[Floats, ...]:
    """Each part's constants. All classes with the same settings share them."""
    used = (*_DETECTORS[method.detector], ERRORS)
    return tuple(part.constants(method) if p in used else NO_FLOATS for p, part in enumerate(PARTS))


def fit_model(fitting: Fitting) -> Floats:
    return np.concatenate([PARTS[p].fit(fitting) for p in _DETECTORS[fitting.method.detector]])


def bounds(method: Method, width: int, model: Floats) -> tuple[list[int], list[int]]:
    """The offsets of the parts in the model and in the running vector, each followed by the total length."""
    models, sizes = [0], []
    for p, part in enumerate(PARTS):
        used, rest = p in _DETECTORS[method.detector], model[models[-1] :]
        models.append(models[-1] + (part.model_size(method, width, rest) if used else 0))
        sizes.append(part.running_size(method, width, rest) if used else 0)
    return models, [0, *itertools.accumulate(sizes)]


def part_states(
    method: Method, width: int, model: Floats, running: Floats
) -> Iterator[tuple[int, PartState]]:
    models, runnings = bounds(method, width, model)
    for p in _DETECTORS[method.detector]:
        yield (
            p,
            PartState(
                method, width, model[models[p] : models[p + 1]], running[runnings[p] : runnings[p + 1]]
            ),
        )


def start_running(model: Floats, method: Method, width: int) -> Floats:
    running = np.zeros(bounds(method, width, model)[1][-1])
    for p, part in part_states(method, width, model, running):
        PARTS[p].start(part)
    return running


def check_model(model: Floats, method: Method, width: int) -> None:
    """Raises ValueError unless the kernels can safely run a stored or pushed model."""
    start = 0
    for p in _DETECTORS[method.detector]:
        end = start + PARTS[p].model_size(method, width, model[start:])
        if end > len(model):
            raise ValueError(f"the model has {len(model)} values, which is too few")
        if not PARTS[p].is_model(method, width, model[start:end]):
            raise ValueError("the model holds impossible values")
        start = end
    if start != len(model):
        raise ValueError(f"the model has {len(model)} values, not {start}")


def check_running(model: Floats, running: Floats, method: Method, width: int) -> None:
    if len(running) != bounds(method, width, model)[1][-1] or not all(
        PARTS[p].is_running(part) for p, part in part_states(method, width, model, running)
    ):
        raise ValueError("the running statistics are impossible for this model")


def floats_from(data: bytes) -> Floats:
    """Reads stored floats, which are little-endian on every machine."""
    if len(data) % 8:
        raise ValueError(f"{len(data)} bytes are no whole number of float64 values")
    return np.frombuffer(data, "<f8").astype(np.float64)
