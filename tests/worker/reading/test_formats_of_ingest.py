"""The records that ingest writes match their schemas, and their golden bytes still read as they did."""

import json
import math

import numpy as np
import pytest

from tests.worker.golden import GOLDEN, SCHEMAS
from tests.worker.streams import numbered
from tests.worker.test_schemas import check
from worker.reading import BatchReader
from worker.reading.copies import encode_copies
from worker.settings import Settings

SETTINGS = Settings(prediction_field="p", version_field="m", time_field="ts")
EVENTS = [
    {
        "label": "bee",
        "features": {"speed": 0.5, "colour": "red"},
        "p": "wasp",
        "m": "v7",
        "ts": 1797000000000,
    },
    {"label": "bee", "features": {"speed": None, "colour": "blue"}, "p": None, "m": "v8", "ts": None},
]
FORMATS = [("sample-copy.msgpack", None, 1), ("sample-pack.msgpack", 2, 2)]


def written(pack):
    buffer = BatchReader(SETTINGS).read(numbered(json.dumps(event).encode() for event in EVENTS))
    return [value for _, value in encode_copies(buffer, pack).records]


@pytest.mark.parametrize(("name", "pack", "version"), FORMATS)
def test_the_bytes_are_golden_and_match_the_schema(name, pack, version):
    assert written(pack)[0] == (GOLDEN / "v3" / name).read_bytes()
    check(json.loads((SCHEMAS / f"sample.v{version}.schema.json").read_text(encoding="utf-8")), written(pack))


@pytest.mark.parametrize(("name", "count"), [("sample-copy.msgpack", 1), ("sample-pack.msgpack", 2)])
def test_the_golden_bytes_read_alike_under_any_field_settings(name, count):
    settings = Settings(label_field="y", features_field=".", prediction_threshold=9, prediction_field="score")
    buffer = BatchReader(settings).read(numbered([(GOLDEN / "v3" / name).read_bytes()]))
    [batch] = buffer.batches(buffer.shape(None))
    assert (batch.names, list(batch.labels)) == (("colour", "speed"), ["bee"] * count)
    assert [batch.texts[code] for code in batch.rows[:, 0]] == ["red", "blue"][:count]
    np.testing.assert_equal(batch.rows[:, 1], [0.5, math.nan][:count])
    assert (list(batch.predictions), list(batch.versions)) == (["wasp", None][:count], ["v7", "v8"][:count])
    assert batch.times.tolist() == [1797000000000, -1][:count]
