"""The usual records take the fast path, and it reads every record as the general path does."""

import copy
import json
import random
from unittest import mock

import msgpack
import numpy as np
import pytest

from tests.worker.streams import numbered, run
from tests.worker.test_fuzzing import ROUNDS, damage
from worker.processor import Processor
from worker.reading import BatchReader
from worker.reading.copies import encode_copies
from worker.reading.fast_path import FastPath
from worker.settings import Settings
from worker.state import snapshot

ROW = {"a": 1.5, "n": 3, "c": "red", "geo": {"lat": 0.5, "lon": 2}, "v": [0.1, 0.2]}
TIME = 1797000000000
ROLES = {"prediction_field": "p", "time_field": "ts"}
SHAPES = {
    "a list": ({}, {"label": 1, "features": [1.5, 2, "red"], "trace": {"hops": [1]}}),
    "keyed": ({}, {"features": {"a": 1.5, "b": None}}),
    "named by the setting": ({"features": "a,geo.lat,z"}, {"label": True, "features": ROW}),
    "a list, less one": (
        {"ignore": "1"} | ROLES,
        {"label": "x", "features": [1, 2, 3], "p": ["x"], "ts": TIME},
    ),
    "flat": (
        {"label_field": "y", "features_field": ".", "ignore": "id,geo.lon,m*"} | ROLES,
        ROW | {"id": "r1", "meta": {"k": [1]}, "y": 1, "p": True, "ts": "2026-12-11T14:40:00Z"},
    ),
    "a label that is a feature": ({"label_field": "r.y", "features_field": "r"}, {"r": {"y": 1, "a": 2.5}}),
    "Debezium": (
        {
            "label_field": "payload.after.y",
            "features_field": "payload.after",
            "time_field": "payload.source.t",
        },
        {"payload": {"before": None, "after": ROW | {"y": "x"}, "source": {"t": TIME}, "op": "c"}},
    ),
    "Debezium, flattened": (
        {"label_field": "y", "features_field": "."},
        {"y": "x", "a": 1.5, "__deleted": "false"},
    ),
    "KServe 1": (
        {"label_field": "response.predictions.0", "features_field": "request.instances"},
        {"request": {"instances": [[1, 2.5]]}, "response": {"predictions": [1]}},
    ),
    "KServe 2": (
        {"label_field": "out.0.data.0", "features_field": "in[0].data"},
        {"in": [{"shape": [1, 2], "data": [1, 2.5]}], "out": [{"data": [1]}]},
    ),
    "scores and versions, watched": (
        {"label_field": "y.string", "features_field": ".", "prediction_threshold": 0.5}
        | {"version_field": "m", "unlabelled": "watch"}
        | ROLES,
        {"a": 1.5, "c": "red", "y": {"string": "1"}, "p": 0.7, "m": "v1", "ts": TIME},
    ),
    "a list of scores": ({"prediction_field": "p"}, {"label": 1, "features": [1.5], "p": [0.2, 0.8]}),
    "a map of scores": (
        {"label_field": "y", "features_field": ".", "prediction_field": "p", "prediction_threshold": 2},
        {"y": True, "a": 1.5, "p": {"true": 3.5, "false": -1}},
    ),
    "a nested label, or else the key": ({"label_field": "t.y"}, {"t": {"y": 1}, "features": [1.5]}),
    "described": (
        {"label_field": "y"},
        {"cdm": 1, "label": "x", "features": ROW, "prediction": "z", "time": TIME},
    ),
}
ODD = [
    None,
    True,
    False,
    0,
    1,
    1.0,
    -0.0,
    2**63,
    2**53 + 1,
    1e308,
    np.inf,
    np.nan,
    "",
    " 2 ",
    "1",
    "x",
    "é" * 200,
]
ODD += [
    TIME,
    1797000000,
    "d",
    "true",
    '{"y": 1, "string": 2}',
    "1,2",
    [],
    [1],
    [[1, 2]],
    [1, 2, 3],
    {},
    {"lat": 1},
    {"a": {"b": {}}},
    b"\x01",
    {1: 2},
]
KEYS = [
    "z",
    "y",
    "geo.lat",
    "v[0]",
    "names",
    "cdm",
    "op",
    "__deleted",
    "before",
    "schema",
    "payload",
    "r.y",
    'q"',
    "0",
    "",
]


def containers(node):
    if isinstance(node, dict | list):
        yield node
        for child in node.values() if isinstance(node, dict) else node:
            yield from containers(child)


def varied(record, rng):
    record = copy.deepcopy(record)
    node, odd = rng.choice(list(containers(record))), copy.deepcopy(rng.choice(ODD))
    place = rng.choice(list(node) if isinstance(node, dict) else range(len(node))) if node else None
    if (draw := rng.random()) < 0.2 or place is None:
        node.append(odd) if isinstance(node, list) else node.update({rng.choice(KEYS): odd})
    elif draw < 0.35:
        del node[place]
    elif draw < 0.45 and isinstance(node, dict):
        node[place] = node.pop(place)
    else:
        node[place] = odd
    return record


def encode(record, as_json):
    return json.dumps(record, default=str).encode() if as_json else msgpack.packb(record)


def copies(settings, values):
    """All that ingest would write, with each copy decoded, since the order of its features means nothing."""
    buffer = BatchReader(settings).read(numbered({"value": value, "key": b"x"} for value in values))
    written = [
        (key, json.dumps(msgpack.unpackb(value), sort_keys=True, default=repr))
        for key, value in encode_copies(buffer).records
    ]
    refused, outcomes = [(record.offset(), str(why)) for record, why in buffer.refused], buffer.outcomes()
    columns = [None if column is None else list(column) for column in vars(outcomes).values()]
    return written, refused, columns, buffer.skipped, buffer.unlabelled


def outcome(settings, values):
    """Every sample that the engine got, and all the output."""
    processor = Processor(settings, 0, trace=True)
    output = processor.process(numbered({"value": value, "key": b"x"} for value in values))
    samples = []
    for batch, shapes, _ in output.traced:
        errors = [-1] * len(batch.slots) if batch.errors is None else batch.errors
        for slot, start, *rest in zip(
            batch.slots, batch.starts, batch.positions, batch.times, errors, strict=True
        ):
            row = batch.values[start : start + shapes[slot].width].tolist()
            samples.append((slot, *rest, repr([batch.texts.get(value, value) for value in row])))
    return samples, output.alerts, output.dead_letters, snapshot(processor)


@pytest.mark.parametrize("as_json", [False, True])
@pytest.mark.parametrize("name", SHAPES)
def test_the_fast_path_changes_nothing(name, as_json, monkeypatch):
    # Every outline is learned, so that the odd ones are compiled too.
    monkeypatch.setattr("worker.reading.fast_path._COST_OF_LEARNING", 2)
    # The JSON scanner starts at once and hardly rests, so that it takes turns with the templates.
    for constant, value in {"_RECORDS_BEFORE_FIRST_SCAN": 0, "_SHORTEST_RUN": 2, "_LONGEST_REST": 3}.items():
        monkeypatch.setattr(f"worker.reading.json_scanner.{constant}", value)
    (options, usual), rng = SHAPES[name], random.Random(f"{name}{as_json}")
    values, family = [encode(usual, as_json)] * 20, [usual]
    for _ in range(ROUNDS // 5):
        record = varied(rng.choice(family), rng)
        family = [usual, usual, record, *family[2:5]]
        values += [value := encode(record, as_json), value, damage(value, rng), encode(usual, as_json)]
    settings = Settings(**options)
    fast = outcome(settings, values), copies(settings, values)
    with mock.patch.object(FastPath, "enable"):
        assert fast == (outcome(settings, values), copies(settings, values))


@pytest.mark.parametrize("name", SHAPES)
def test_the_usual_records_take_the_fast_path(name):
    options, usual = SHAPES[name]
    values = [encode(usual, as_json=bool(i % 2) and name != "described") for i in range(200)]
    with mock.patch.object(
        BatchReader, "_read_one", autospec=True, side_effect=BatchReader._read_one
    ) as read:
        assert len(outcome(Settings(**options), values)[0]) == 200
        assert read.call_count < 20
        read.reset_mock()
        assert len(copies(Settings(**options), values)[0]) == 200
        assert read.call_count <= 3


def test_blanks_text_and_fields_that_come_and_go_stay_on_the_fast_path():
    options, usual = SHAPES["flat"]
    kinds = [usual | {"a": None}, usual | {"n": "many", "geo": None}, usual | {"v": [1], "new": 1, "p": None}]
    values = [encode(record, False) for record in [usual] * 20 + kinds * 100]
    with mock.patch.object(
        BatchReader, "_read_one", autospec=True, side_effect=BatchReader._read_one
    ) as read:
        assert len(outcome(Settings(**options), values)[0]) == 320
    assert read.call_count <= 20


def test_classes_that_differ_in_shape_stay_on_the_fast_path():
    records = [
        {"value": encode({"features": [1] * width}, False), "key": b"%d" % width} for width in range(1, 10)
    ]
    with mock.patch.object(
        BatchReader, "_read_one", autospec=True, side_effect=BatchReader._read_one
    ) as read:
        assert run(Settings(), records * 100)[0].counts.samples == 900
    assert read.call_count == 17 * len(records)
