"""The batch reader gives every caller the samples and the features that a worker would take."""

import json

import numpy as np
import pytest

from tests.worker.streams import control, numbered, restore, run
from worker.processor import Processor
from worker.reading import BatchReader
from worker.settings import Settings
from worker.state import Checkpointer
from worker.wire.control import encode_reset
from worker.wire.samples import encode_sample


def read(values, **options):
    values = [json.dumps(v).encode() if isinstance(v, dict) and "value" not in v else v for v in values]
    return BatchReader(Settings(**options)).read(numbered(values))


def cells(batch):
    return [[batch.texts.get(value, value) for value in row] for row in batch.rows.tolist()]


def test_a_feature_in_two_records_of_five_is_a_feature_as_it_is_for_the_worker():
    values = [encode_sample("x", {"a": i} | ({"sparse": 1} if i % 5 < 2 else {})) for i in range(200)]
    values[3] = encode_sample("x", {"a": 3, "slip": 1})
    buffer = read(values)
    assert buffer.shape(None) == run(Settings(), values)[0].monitors.shapes[0]
    [batch] = buffer.batches(buffer.shape(None))
    assert (batch.names, batch.rows[:, 0].tolist()) == (("a", "sparse"), list(range(200)))
    assert np.nansum(batch.rows[:, 1]) == 80


def test_controls_are_skipped_and_bad_records_are_set_aside():
    good = {"label": "x", "features": [1, 2]}
    values = [
        good,
        control(encode_reset("x")),
        b"junk",
        good | {"features": [[1], [2]]},
        good,
        good | {"label": None},
    ]
    buffer = read(values)
    [batch] = buffer.batches(buffer.shape(None))
    assert (batch.positions.tolist(), buffer.skipped, buffer.unlabelled) == ([0, 4], 1, 1)
    assert [(record.offset(), why.reason) for record, why in buffer.refused] == [
        (2, "undecodable"),
        (3, "wrong_shape"),
    ]


def test_one_class_can_be_picked_with_its_own_features():
    buffer = read([{"label": "x", "features": [1, 2]}, {"label": "z", "features": {"a": 3}}] * 20)
    [batch] = buffer.batches(buffer.shape(None, "z"), "z")
    assert (batch.names, set(batch.labels), len(batch), buffer.refused) == (("a",), {"z"}, 20, [])
    assert buffer.shape(None, "none") is None


@pytest.mark.parametrize(("unlabelled", "monitored"), [("skip", ["x"]), ("watch", ["x", None])])
def test_unlabelled_samples_are_outcomes_and_are_samples_only_if_watched(unlabelled, monitored):
    values = [{"label": label, "features": [1], "p": "z"} for label in ("x", None)] * 30
    buffer = read(values, prediction_field="p", unlabelled=unlabelled)
    outcomes, [batch] = buffer.outcomes(), buffer.batches(buffer.shape(None))
    assert (list(outcomes.labels), list(outcomes.predictions)) == (["x", None] * 30, ["z"] * 60)
    assert list(batch.labels) == monitored * 30


def test_watched_samples_have_a_class_for_each_prediction_and_no_errors():
    values = [json.dumps({"features": [[1], [2]], "p": ["a", None]}).encode()] * 20
    values += [encode_sample("(unlabelled)", [1]), {"value": encode_sample(None, [1]), "key": b"request"}]
    processor, output = run(Settings(prediction_field="p", unlabelled="watch"), values)
    seen = {status.label: (status.seen, status.error_rate) for status in processor.status()}
    assert seen == {"(unlabelled, predicted a)": (20, None), "(unlabelled)": (21, None)}
    assert (processor.counts.unlabelled, [letter.reason for letter in output.dead_letters]) == (
        41,
        ["bad_label"],
    )


@pytest.mark.parametrize(
    ("options", "record", "label"),
    [
        ({}, {"y": {"string": "1"}}, "1"),
        ({}, {"y": None}, None),
        ({}, {}, "request"),
        ({"unlabelled": "watch"}, {}, None),
    ],
)
def test_when_the_key_stands_in_for_a_nested_label(options, record, label):
    value = json.dumps(record | {"features": [1]}).encode()
    buffer = read([{"value": value, "key": b"request"}] * 3, label_field="y.string", **options)
    assert list(buffer.outcomes().labels) == [label] * 3


@pytest.mark.parametrize(
    ("text", "names", "rows"),
    [
        ('59.02,"a,b"\n', None, [[59.02, "a,b"]]),
        ("1,2\r\n3,4", None, [[1, 2], [3, 4]]),
        ("[[1, 2]]", None, [[1, 2]]),
        ('{"n": {"$numberLong": "7"}, "at": {"$date": 0}}', ("n",), [[7]]),
    ],
)
def test_text_in_the_features_field_is_read(text, names, rows):
    record = {"input": {"data": text}, "output": {"data": '{"predictions": [{"label": 1}]}'}}
    buffer = read([record], features_field="input.data", label_field="output.data.predictions.0.label")
    [batch] = buffer.batches(buffer.shape(None))
    assert (batch.names, cells(batch), set(batch.labels)) == (names, rows, {"1"})


def test_a_label_inside_the_text_of_the_features_is_no_feature():
    buffer = read(
        [{"op": "c", "after": '{"y": "x", "a": 1, "id": 7}'}],
        features_field="after",
        label_field="after.y",
        ignore="id",
    )
    assert (buffer.shape(None).names, list(buffer.outcomes().labels)) == (("a",), ["x"])


@pytest.mark.parametrize("text", ["", "NTkuMDI=", "{broken", "1,2\n3"])
def test_other_text_in_the_features_field_is_refused(text):
    assert [why.reason for _, why in read([{"label": 1, "features": text}]).refused] == ["bad_features"]


@pytest.mark.parametrize("name", ["code", "features.code", "c*"])
def test_text_makes_numbers_categories(name):
    buffer = read(
        [{"label": 1, "features": {"code": code, "n": 1}} for code in (5411, "5411", 7.0)], text=name
    )
    [batch] = buffer.batches(buffer.shape(None))
    assert cells(batch) == [["5411", 1], ["5411", 1], ["7", 1]]


def merchant_codes(count, new_from=None):
    """Five codes, and from `new_from` on a new one among them in a twentieth of the records."""
    rng = np.random.default_rng(0)
    codes = 5400 + 10 * rng.integers(5, size=count)
    codes[np.flatnonzero(rng.random(count) < 0.05 * (np.arange(count) >= (new_from or count)))] = 5425
    return [encode_sample("x", {"code": code, "a": rng.normal()}) for code in codes.tolist()]


def test_under_text_a_worker_finds_a_new_numeric_code():
    [alert] = run(Settings(detector="ranks", text="code"), merchant_codes(4000, 2000))[1].alerts
    assert (alert.offset > 2000, alert.features[0].name, alert.features[0].category) == (True, "code", "5425")


def test_a_running_class_raises_no_alert_when_text_is_turned_on():
    values, before = numbered(merchant_codes(3000)), Processor(Settings(detector="ranks"), 0)
    before.process(values[:1000])
    state = Checkpointer(before, "source").changes()
    after = restore(Settings(detector="ranks", text="code"), state).processor
    assert after.process(values[1000:]).alerts == []
