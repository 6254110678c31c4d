"""From fields to a sample."""

import base64
import json
from datetime import UTC, datetime

import msgpack
import numpy as np
import pytest
from hypothesis import given
from hypothesis import settings as examples
from hypothesis import strategies as st

from cdm.patterns import dotted
from cdm.samples import LabelColumn
from cdm.times import NO_TIME, event_time
from cdm.values import feature_value
from tests.worker.streams import detections, numbered, restore, run, shifting_rows, table_of
from worker.processor import Processor, Record
from worker.reading import Passed, Reader
from worker.reading.mapping.described import encode_described
from worker.reading.mapping.paths import feature_patterns, find, flatten
from worker.records.refusal import Refusal
from worker.settings import Settings
from worker.state import snapshot
from worker.wire.samples import decode_samples

FLAT = {"features_field": ".", "label_field": "y"}
DEBEZIUM = {"features_field": "payload.after", "label_field": "payload.after.y", "ignore": "id"}


def encoded(records):
    return [json.dumps(record).encode() for record in records]


def read(record, **options):
    return Reader(Settings(**options)).read(Record(msgpack.packb(record, datetime=True), b"key", timestamp=5))


def features(reading):
    return dict(zip(reading.names, reading.rows[0].tolist(), strict=True))


def test_a_flat_event():
    event = {
        "id": 7,
        "ts": 1797000000000,
        "age": 31,
        "geo": {"lat": 1.5},
        "vec": [0.1, 0.2],
        "y": "ok",
        "p": 1.0,
    }
    reading = read(event, **FLAT, ignore="id", time_field="ts", prediction_field="p")
    assert features(reading) == {"age": 31, "geo.lat": 1.5, "vec[0]": 0.1, "vec[1]": 0.2}
    assert (reading.label, reading.time, reading.predictions) == ("ok", 1797000000000, ["1"])


@pytest.mark.parametrize("label", ["response.predictions.0", "response.predictions[0]"])
def test_a_list_index_is_a_step_of_a_path_and_keeps_a_large_label_exact(label):
    record = {"request": {"instances": [[1, 2]]}, "response": {"predictions": [2**60 + 1]}}
    reading = read(record, label_field=label, features_field="request.instances")
    assert (reading.label, reading.rows.tolist(), reading.time) == (str(2**60 + 1), [[1, 2]], 5)


def test_a_batch_of_several_classes_is_refused_and_its_first_sample_can_be_read():
    record = {"instances": [[1], [2]], "predictions": [0, 1]}
    with pytest.raises(Refusal, match=r"set the features field to instances\.0"):
        read(record, label_field="predictions.0", features_field="instances")
    assert read(record, label_field="predictions.0", features_field="instances.0").rows.tolist() == [[1]]


def test_many_samples_have_a_prediction_each_or_one_for_all():
    record = {"label": 1, "features": [[1], [2], [3]]}
    for predictions, errors in (([True, 2, None], [0, 1, -1]), ("2", [1, 1, 1])):
        assert read(record | {"p": predictions}, prediction_field="p").errors().tolist() == errors
    with pytest.raises(Refusal, match="field 'p'"):
        read(record | {"p": [1, 1]}, prediction_field="p")


@pytest.mark.parametrize(
    ("ignore", "kept"),
    [
        ("a", ["ab", "v[0]", "v[1]"]),
        ("a*", ["v[0]", "v[1]"]),
        ("*.b, v[0]", ["ab", "v[1]"]),
        ("features.v[*]", ["a.b", "ab"]),
        (["a?,v.1"], ["a.b", "v[0]"]),
    ],
)
def test_ignore(ignore, kept):
    record = {"features": {"a": {"b": 1}, "ab": 2, "v": [3, 4]}}
    assert list(read(record, ignore=ignore).names) == kept


def test_ignore_reaches_lists_and_what_could_be_no_feature():
    assert read({"features": [1, 2, 3]}, ignore="features[1]").rows.tolist() == [[1, 3]]
    assert features(read({"features": [[1, 2]], "names": ["a", "b"]}, ignore="a")) == {"b": 2}
    record = {"y": 1, "a": 1, "photo": b"\xff", "pixels": [0] * 5000, "at": datetime.now(UTC)}
    assert features(read(record, **FLAT, ignore="p*")) == {"a": 1}
    assert read({"features": [1, {"id": [2]}, 3]}, ignore="1").rows.tolist() == [[1, 3]]


@pytest.mark.parametrize("time", [True, "yesterday", [1], "9" * 5000])
def test_an_unreadable_value_spoils_only_its_own_field(time):
    record = {"y": 1, "a": 1, "photo": b"\xff", "ts": time, "model": {"id": 7}}
    reading = read(record, **FLAT, time_field="ts", version_field="model")
    np.testing.assert_equal(features(reading), {"a": 1, "photo": np.nan})
    assert (reading.label, reading.time, reading.versions) == ("1", NO_TIME, None)
    assert [setting for setting, _ in reading.unreadable] == ["ignore", "version_field", "time_field"]


@pytest.mark.parametrize(
    ("record", "reason"),
    [
        ({"a.b": 1, "a": {"b": 2}}, "bad_features"),
        ({"a": {1: 2}}, "bad_features"),
        ({"k" * 400_000: [0] * 400_000}, "bad_features"),
        ({"a": [0] * 4097}, "too_many_features"),
    ],
)
def test_what_is_refused(record, reason):
    with pytest.raises(Refusal) as refusal:
        read(record, **FLAT, time_field="ts")
    assert refusal.value.reason == reason


@pytest.mark.parametrize(
    "written",
    [
        *(1797000000.25, 1797000000250, 1797000000250_000, 1797000000250_000_000, "1797000000250"),
        *(
            "2026-12-11T14:40:00.25Z",
            "2026-12-11 14:40:00.250 UTC",
            "2026-12-11T15:40:00.250000001+01:00[CET]",
        ),
        msgpack.Timestamp(1797000000, 250_000_000),
    ],
)
def test_times(written):
    assert event_time(written) == 1797000000250


def test_a_label_among_the_features_is_one_only_under_the_first_releases_settings():
    record, fields = {"row": {"y": 1, "a": 2}}, {"label_field": "row.y", "features_field": "row"}
    assert (read(record, **fields).names, read(record, **fields, time_field="ts").names) == (
        ("y", "a"),
        ("a",),
    )


def test_a_class_that_has_its_label_as_a_feature_keeps_it_when_a_setting_is_added():
    fields = {"label_field": "row.y", "features_field": "row", "arl0": 1000}
    records = numbered(encoded({"row": {"y": 1, "a": a}} for a in shifting_rows()[:, 0].tolist()))
    first = restore(Settings(**fields), [])
    first.processor.process(records[:300])
    later = restore(Settings(**fields, ignore="other"), first.changes()).processor
    assert (
        detections(later.process(records[300:])) == detections(first.processor.process(records[300:])) != []
    )


def test_a_null_in_place_of_a_map_is_no_feature_of_its_own():
    records = encoded({"y": 1, "geo": {"lat": i} if i % 2 else None, "note": None} for i in range(40))
    assert run(Settings(**FLAT), records)[0].monitors.shapes[0].names == ("geo.lat", "note")


def test_debeziums_deletions_and_their_tombstones_are_skipped_and_counted():
    row = {"id": 1, "y": 1, "a": 2}
    events = [{"before": None, "after": row, "op": "c"}, {"before": row, "after": None, "op": "d"}]
    processor, output = run(Settings(**DEBEZIUM), [*encoded({"payload": e} for e in events), None])
    assert (processor.counts.samples, processor.counts.skipped, output.dead_letters) == (1, 2, [])
    assert read(events[1], features_field="after") is read(events[1], **FLAT) is Passed.SKIPPED


def test_debeziums_decimals_are_read_by_the_envelopes_schema():
    price = {"field": "price", "name": "org.apache.kafka.connect.data.Decimal", "parameters": {"scale": "2"}}
    debt = {"field": "debt", "name": "io.debezium.data.VariableScaleDecimal"}
    schema = {"fields": [{"field": "after", "fields": [price, debt, {"field": "code"}]}]}
    row = {"y": 1, "price": "E4g=", "debt": {"scale": 1, "value": base64.b64encode(b"\xfb").decode()}}
    reading = read({"schema": schema, "payload": {"after": row | {"code": "E4g="}, "op": "c"}}, **DEBEZIUM)
    assert features(reading) == {"price": 50, "debt": -0.5, "code": feature_value("E4g=")}


def test_a_vote_is_restored_as_it_was_read_and_becomes_a_dead_letter_as_it_came():
    settings = Settings(**FLAT, time_field="ts", prediction_field="p")
    records = encoded(
        [{"y": 1, "typo": 1}, *({"y": 1, "a": [i], "c": "red", "p": i, "ts": i} for i in range(20))]
    )
    first = restore(settings, [])
    first.processor.process(numbered(records)[:5])
    restored = restore(settings, first.changes()).processor
    (letter,) = restored.process(numbered(records)[5:]).dead_letters
    assert (letter.value, snapshot(restored)) == (records[0], snapshot(run(settings, records)[0]))


def test_the_engine_gets_the_errors_times_and_texts_of_records_and_of_tables_alike():
    rows = [
        {"y": 1, "c": f"t{i % 3}", "p": [1.0, True, 0, None][i % 4], "ts": 1797000000 + i} for i in range(60)
    ]
    settings, texts = Settings(**FLAT, time_field="ts", prediction_field="p"), {}
    values = np.array([[feature_value(row["c"], texts)] for row in rows])
    times = 1000 * np.array([row["ts"] for row in rows])
    predictions = LabelColumn.of(["1", "true", "0", None] * 15)
    batch = table_of(["1"] * 60, values, names=("c",), times=times, predictions=predictions, texts=texts)
    table = Processor(settings, 0, trace=True).process_rows(batch)
    for output in (table, Processor(settings, 0, trace=True).process(numbered(encoded(rows)))):
        batches = [traced.batch for traced in output.traced]
        errors = [e for b in batches for e in ([-1] if b.errors is None else b.errors)]
        assert (errors, [t for b in batches for t in b.times]) == ([0, 0, 1, -1] * 15, times.tolist())
        assert [b.texts[v] for b in batches for v in b.values] == [row["c"] for row in rows]


@pytest.mark.parametrize("time", [None, "1969-01-01", 5, 1797000000000])
@pytest.mark.parametrize("x", [{"a": [1, "red"], "b": None}, [1, "red"], [[1, 2], [3, 4]], [["red"], [None]]])
def test_a_sample_that_describes_itself_reads_the_same_under_any_settings(x, time):
    options = {"label_field": "y", "features_field": "x", "prediction_field": "p", "time_field": "ts"}
    reading = read({"y": True, "x": x, "p": 0, "ts": time}, **options)
    value = encode_described(reading)
    for settings in (Settings(), Settings(**options), Settings(**FLAT)):
        again = Reader(settings).read(Record(value, timestamp=5))
        for part in ("samples", "time", "predictions", "texts"):
            np.testing.assert_equal(getattr(again, part), getattr(reading, part))
    np.testing.assert_equal(decode_samples(value, None, "y", "x"), reading.samples)


trees = st.recursive(
    st.integers(),
    lambda inner: (
        st.lists(inner, max_size=3) | st.dictionaries(st.text("ab*", min_size=1, max_size=2), inner)
    ),
    max_leaves=12,
)


@examples(max_examples=100)
@given(st.dictionaries(st.sampled_from(["a", "b", "é"]), trees))
def test_every_name_is_a_path_to_its_value_and_a_pattern_that_leaves_it_out(fields):
    for name, value in flatten(fields):
        assert find(fields, name) == find(fields, dotted(name)) == value
        assert name not in dict(flatten(fields, feature_patterns([name]).matches))


@pytest.mark.parametrize("fields", [{"prediction_field": "prediction"}, FLAT | {"prediction_field": "p"}])
def test_errors_alert_behind_ingest_as_they_do_on_the_topic_itself(fields):
    rng, theirs = np.random.default_rng(0), Settings(**FLAT, prediction_field="p", alert_on="errors")
    wrong = rng.random(1000) < np.repeat([0.02, 0.5], 500)
    records = encoded({"y": 0, "p": int(p), "a": rng.normal()} for p in wrong)
    copies = map(encode_described, map(Reader(theirs).read, numbered(records)))
    _, output = run(Settings(**fields, alert_on="errors"), copies)
    assert output.alerts == run(theirs, records)[1].alerts
    assert [(alert.detector, alert.offset > 500) for alert in output.alerts] == [("errors", True)]
