"""Records for the processor's tests, and ways to run them."""

import functools
import itertools
from unittest import mock

import msgpack
import numpy as np

from cdm.samples import LabelColumn, SampleBatch
from worker.processor import Output, Processor, Record
from worker.reading.fast_path import FastPath
from worker.state import StateDecoder
from worker.wire.control import CONTROL_HEADER, encode_reference, encode_reset
from worker.wire.samples import encode_packed, encode_sample

NAMES = ["a", "b", "c"]


def control(value):
    return {"value": value, "headers": [(CONTROL_HEADER, b"")]}


def numbered(items, gap=1):
    """Records from values, or from maps of their parts."""
    parts = (item if isinstance(item, dict) else {"value": item} for item in items)
    return [Record(**part, offset=gap * i, timestamp=1_700_000_000_000 + i) for i, part in enumerate(parts)]


def table_of(labels, rows, **columns):
    return SampleBatch(labels=LabelColumn.of(labels), rows=rows, positions=np.arange(len(rows)), **columns)


def shifting_rows(count=1200, seed=0):
    """Three features, the first of which jumps half way."""
    rows = np.random.default_rng(seed).normal(size=(count, 3))
    rows[count // 2 :, 0] += 3
    return rows


def lists(rows, label="x"):
    return [encode_sample(label, row) for row in rows.tolist()]


def maps(rows, label="x", names=NAMES):
    return [encode_sample(label, dict(zip(names, row, strict=True))) for row in rows.tolist()]


def eventful(settings, seed=0, count=1500):
    return _eventful(settings.method, seed, count)


@functools.cache
def _eventful(method, seed, count):
    """Every kind of record, good and bad, with drifts, references and resets among them."""
    rng, items = np.random.default_rng(seed), []
    for i in range(count):
        x = (rng.normal(size=3) + 3 * (i > count // 2)).tolist()
        label, rows = (
            str(rng.choice(["1", "named", "packed", "new"])),
            rng.normal(size=(rng.choice([10, 300]), 3)),
        )
        usual = [
            encode_sample(1, x),
            encode_sample("1", [x[0], None, "red"], as_json=True),
            {"value": msgpack.packb({"features": x}), "key": b"keyed", "headers": [("trace", b"1")]},
            encode_sample("named", dict(zip(NAMES, x, strict=True))),
            encode_sample("named", {"c": x[2], "a": x[0], f"stray{i}": 1}),
            encode_packed("packed", rng.normal(size=(5, 3)) + x, NAMES, dtype="float32"),
            encode_sample(None, x),
            encode_sample("unruly", [0.0] * (4 + i % 97) if rng.random() < 0.9 else x),
        ]
        items.append(usual[rng.integers(len(usual))])
        if rng.random() < 0.015:
            rare = [
                [None, b"\xc1", encode_sample(True, x), encode_sample(label, x[:2])],
                [control(encode_reset(label))],
                [control(value) for value in encode_reference(label, rows, NAMES, method, 0)],
            ]
            items += rare[rng.integers(3)]
    return numbered(items, gap=2)


def in_batches(records, cuts):
    return [records[start:end] for start, end in itertools.pairwise([0, *sorted(cuts), len(records)])]


def joined(outputs):
    outputs = list(outputs)
    return Output([a for o in outputs for a in o.alerts], [d for o in outputs for d in o.dead_letters])


def run(settings, items):
    """The processor and its output, after these items."""
    processor = Processor(settings, 0)
    return processor, processor.process(numbered(items))


def plainly(settings, items):
    """The same, with no record taking the fast path."""
    with mock.patch.object(FastPath, "enable"):
        return run(settings, items)


def detections(output):
    """What two streams with the same samples must agree on, wherever those stand."""
    return [(alert.label, alert.epoch, alert.samples, alert.statistic) for alert in output.alerts]


def restore(settings, log):
    restorer = StateDecoder(settings, 0)
    for key, value in log:
        restorer.add(key, value)
    return restorer.finish("source")


def compacted(log):
    return [(key, value) for key, value in dict(log).items() if value is not None]
