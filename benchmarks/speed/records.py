"""The records that the benchmarks produce. Nothing in them drifts."""

from collections.abc import Callable, Iterator
from typing import Any

import msgspec
import numpy as np

from benchmarks.speed.figures import FEATURES
from cdm.method import Method
from worker.wire.control import CONTROL_HEADER, encode_reference
from worker.wire.samples import encode_packed

PARTITIONS = 4
NAMES = [f"f{j}" for j in range(FEATURES)]
FLAT = {"features_field": ".", "label_field": "y", "time_field": "ts", "ignore": ("id",)}
WINDOWED = {"detector": "ranks", "window": 1000, "min_shift": 0.3}

Produced = dict[str, Any]


def _record(label: int, value: bytes) -> Produced:
    return {"key": b"%d" % label, "value": value, "partition": label % PARTITIONS}


def references(
    classes: int, names: list[str] | None = None, method: Method | None = None
) -> Iterator[Produced]:
    """A pushed reference for each class, so that it is monitored from its first sample."""
    rng, method = np.random.default_rng(1), method or Method()
    for label in range(classes):
        [value] = encode_reference(
            str(label), rng.normal(size=(method.reference_size, FEATURES)), names, method, 0
        )
        yield _record(label, value) | {"headers": [(CONTROL_HEADER, b"")]}


def as_list(label: int, row: list[float], number: int) -> dict[str, Any]:
    return {"label": label, "features": row}


def as_named(label: int, row: list[float], number: int) -> dict[str, Any]:
    return {"label": label, "features": dict(zip(NAMES, row, strict=True))}


def as_flat(label: int, row: list[float], number: int) -> dict[str, Any]:
    """An event with its features at the top level, for the settings in `FLAT`."""
    return {"id": number, "ts": 1_797_000_000_000 + number, **dict(zip(NAMES, row, strict=True)), "y": label}


def singles(
    count: int,
    classes: int,
    encode: Callable[[Any], bytes] = msgspec.msgpack.encode,
    event: Callable[[int, list[float], int], dict[str, Any]] = as_list,
) -> Iterator[Produced]:
    """One sample a record, in full float64 precision."""
    rng = np.random.default_rng(0)
    for start in range(0, count, 1000):
        size = min(1000, count - start)
        labels, rows = rng.integers(classes, size=size).tolist(), rng.normal(size=(size, FEATURES)).tolist()
        for number, (label, row) in enumerate(zip(labels, rows, strict=True), start):
            yield _record(label, encode(event(label, row, number)))


def requests(count: int) -> Iterator[Produced]:
    """Flat JSON events of 4 classes, keyed by request. A tenth of their predictions are wrong."""

    def event(label: int, row: list[float], number: int) -> dict[str, Any]:
        return as_flat(label, row, number) | {"p": label if number % 10 else (label + 1) % 4}

    for number, record in enumerate(singles(count, 4, msgspec.json.encode, event)):
        yield {"key": b"request-%d" % number, "value": record["value"]}


def packed(count: int, classes: int, samples: int, seed: int) -> Iterator[Produced]:
    rng = np.random.default_rng([2, seed])
    for number in range(count):
        label, rows = number % classes, rng.standard_normal((samples, FEATURES), np.float32)
        yield _record(label, encode_packed(label, rows, dtype="float32"))
