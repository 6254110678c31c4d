"""Ingest's copies and packs give the workers the same samples, and the same alerts, as the team's records."""

import json
import random

import msgpack
import msgspec
import numpy as np
import pytest

from cdm.labels import unlabelled_key
from tests.worker.streams import numbered, restore, run, table_of
from tests.worker.test_fuzzing import ROUNDS, damage
from worker.reading import BatchReader, Reader
from worker.reading.copies import encode_copies
from worker.reading.formats.parsing import parse
from worker.reading.mapping.described import encode_described
from worker.reading.packed import encode_packs, is_pack
from worker.records.refusal import Refusal
from worker.settings import Settings
from worker.state import Checkpointer, snapshot

TIME = 1797000000000
FLAT = {
    "features_field": ".",
    "label_field": "y",
    "prediction_field": "p",
    "version_field": "m",
    "time_field": "ts",
}


def events(count, seed=0):
    """Two classes and unlabelled samples, with text, blanks and a sparse feature. `a` jumps half way."""
    rng = np.random.default_rng(seed)
    for i in range(count):
        event = {
            "a": rng.normal() + 3 * (i > count // 2),
            "c": str(rng.choice(["red", "blue", "7"])),
            "n": None,
        }
        event |= {"y": ["x", "z", None][i % 3], "p": str(rng.choice(["x", "z"])), "m": f"v{i // 500}"}
        event |= {"ts": TIME + 1000 * i} | ({"rare": 1} if rng.random() < 0.02 else {})
        yield json.dumps(event).encode()


def copied(settings, values, pack=None):
    copies = encode_copies(BatchReader(settings).read(numbered(values)), pack)
    return [{"key": key, "value": value} for key, value in copies.records]


def without_offsets(alerts):
    moved = [msgspec.structs.replace(alert, id="", offset=0, row=0, since_offset=0) for alert in alerts]
    return sorted(moved, key=lambda alert: (alert.label, alert.epoch))


def test_copies_have_the_bytes_of_one_record_encoded_alone():
    odd = [
        {"label": 1, "features": [1.5, "é", None] * 6, "ts": 5},
        {"label": 1, "features": [[1, 2], [3, 4]], "p": [1, None]},
        {"label": "é", "features": {f"f{j}": j for j in range(20)} | {"t": "\ud800"}, "m": 2, "ts": TIME},
        {"label": True, "features": {}, "p": False},
    ]
    values = [json.dumps(record).encode() for record in odd] * 3
    settings = Settings(prediction_field="p", version_field="m", time_field="ts")
    expected = [encode_described(Reader(settings).read(record)) for record in numbered(values)]
    assert [copy["value"] for copy in copied(settings, values)] == expected


@pytest.mark.parametrize(
    "options", [{}, {"window": "5m", "unlabelled": "watch", "breaks": True, "detector": "ranks"}]
)
@pytest.mark.parametrize("pack", [None, 7, 1000])
def test_copying_and_packing_change_no_alert(options, pack):
    settings, values = Settings(**FLAT, **options, reference_size=256), list(events(4500))
    direct, expected = run(settings, values)
    records = copied(settings, values, pack)
    through, output = run(settings, records)
    assert {"x", "z"} <= {alert.label for alert in expected.alerts}
    assert all(alert.model_version == f"v{alert.offset // 500}" for alert in expected.alerts)
    assert without_offsets(output.alerts) == without_offsets(expected.alerts)
    assert (through.counts.samples, output.dead_letters) == (direct.counts.samples, [])
    assert any(is_pack(record["value"]) for record in records) == bool(pack)
    for alert in output.alerts:
        reading = Reader(settings).read(numbered(records)[alert.offset])
        assert reading.all_times()[alert.row] == alert.timestamp


def test_a_watched_unlabelled_sample_is_keyed_by_its_prediction_and_has_no_label():
    records = copied(Settings(**FLAT, unlabelled="watch"), list(events(30)))
    keys = {unlabelled_key(name).encode() for name in "xz"}
    assert {record["key"] for record in records} == {b"x", b"z", *keys}
    processor, _ = run(Settings(), records)  # a worker that skips them must not take the key for a label
    assert (sorted(processor.labels), processor.counts.unlabelled) == (["x", "z"], 10)


def test_a_ballot_that_a_pack_left_open_survives_a_restart():
    settings, values = Settings(**FLAT), list(events(2400))
    records = numbered(copied(settings, values[:15], 4) + copied(settings, values[15:], 100))
    first, _ = run(settings, [])
    first.process(records[:2])
    assert first.shaping.ballots
    restored = restore(settings, Checkpointer(first, "source").changes()).processor
    assert restored.process(records[2:]).alerts == first.process(records[2:]).alerts != []


def test_a_pack_stays_within_its_size_however_long_its_texts_are():
    texts = {2.0**200 * (1 + j / 1024): f"{j}" * 100 for j in range(1000)}
    batch = table_of(["x"] * 1000, np.array(list(texts))[:, None], texts=texts)
    packs = list(encode_packs(batch, 1000, 5000))
    assert max(len(value) for _, value in packs) <= 5000
    buffer = BatchReader(Settings()).read(numbered(value for _, value in packs))
    [read] = buffer.batches(buffer.shape(None))
    assert [read.texts[code] for code in read.rows[:, 0]] == list(texts.values())


def test_a_copy_that_would_be_too_large_is_refused():
    values = [json.dumps({"label": 1, "features": [[1] * 1000] * count}).encode() for count in (200, 2)]
    copies = encode_copies(BatchReader(Settings()).read(numbered(values)))
    assert ([(r.offset(), why.reason) for r, why in copies.refused], copies.samples) == (
        [(0, "too_large")],
        2,
    )


def test_the_parser_of_earlier_releases_refuses_a_pack():
    [(_, value)] = encode_packs(table_of(["x"], np.ones((1, 2))), 1)
    with pytest.raises(Refusal, match="neither a msgpack map nor a JSON object"):
        parse(value)


@pytest.mark.parametrize(
    "damage",
    [
        {"count": 3},
        {"times": b""},
        {"times": b"\xff" * 7 + b"\x7f" + bytes(8)},
        {"names": ["a"]},
        {"names": []},
        {"names": ["a", "a"]},
        {"predictions": {"names": ["x"], "codes": b"\x01\0" * 2}},
        {"versions": {"names": ["x"], "codes": b""}},
        {"label": "x" * 300},
        {"dtype": "int8"},
        {"more": 1},
    ],
)
def test_a_damaged_pack_is_a_dead_letter(damage):
    [(_, value)] = encode_packs(table_of(["x"] * 2, np.ones((2, 2))), 2)
    mark, version, fields = msgpack.unpackb(value)
    values = [msgpack.packb([mark, version, fields | damage]), msgpack.packb([mark, 3, fields]), value[:-3]]
    processor, output = run(Settings(), values)
    assert (len(output.dead_letters), processor.labels) == (3, [])


def test_random_damage_to_a_pack_never_stops_the_worker():
    [record, *_] = copied(Settings(**FLAT), list(events(60)), 100)
    rng = random.Random(0)
    values = [record["value"], *(damage(record["value"], rng) for _ in range(ROUNDS // 5))]
    processor, output = run(Settings(), values)
    assert output.dead_letters
    assert snapshot(restore(Settings(), Checkpointer(processor, "source").changes()).processor) == snapshot(
        processor
    )
