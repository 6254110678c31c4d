import json

import msgpack
import numpy as np
import pytest
from hypothesis import given
from hypothesis import settings as examples
from hypothesis import strategies as st

from cdm import CDM
from tests.worker.streams import (
    NAMES,
    detections,
    eventful,
    in_batches,
    joined,
    lists,
    maps,
    numbered,
    run,
    shifting_rows,
    table_of,
)
from worker.errors import UserError
from worker.processor import Processor
from worker.reading.fast_path import FastPath
from worker.settings import Settings
from worker.state import snapshot
from worker.wire.samples import encode_packed, encode_sample

SETTINGS = Settings(arl0=1000)
ROWS = shifting_rows()


@pytest.fixture(scope="module")
def expected():
    drifts = CDM(arl0=1000).update(ROWS, ["7"] * len(ROWS))
    assert drifts
    return [(drift.label, drift.epoch, drift.samples, drift.statistic) for drift in drifts]


def shuffled_maps(rows):
    rng = np.random.default_rng(0)
    return [encode_sample(7, {NAMES[j]: row[j] for j in rng.permutation(3)}) for row in rows.tolist()]


@pytest.mark.parametrize(
    "encode",
    [
        lambda rows: lists(rows, 7),
        lambda rows: maps(rows, 7.0),
        shuffled_maps,
        lambda rows: [
            json.dumps({"label": "7", "features": row, "id": [[1]]}).encode() for row in rows.tolist()
        ],
        lambda rows: [b"\xef\xbb\xbf\n" + encode_sample("7.0", row, as_json=True) for row in rows.tolist()],
        lambda rows: [encode_sample(7, list(map(str, row))) for row in rows.tolist()],
        lambda rows: [{"value": msgpack.packb({"features": row}), "key": b"7"} for row in rows.tolist()],
        lambda rows: [encode_packed(7, part) for part in np.array_split(rows, len(rows))],
        lambda rows: [encode_packed(7, part[:, ::-1], NAMES[::-1]) for part in np.array_split(rows, 13)],
        lambda rows: [encode_packed(7, rows)],
        lambda rows: [encode_sample(7, part.tolist(), as_json=True) for part in np.array_split(rows, 50)],
    ],
)
def test_every_encoding_gives_the_librarys_drifts(encode, expected):
    processor, output = run(SETTINGS, encode(ROWS))
    assert (detections(output), output.dead_letters, processor.counts.samples) == (expected, [], len(ROWS))


def test_float32_gives_the_alerts_of_the_rounded_values():
    _, packed = run(SETTINGS, [encode_packed("x", ROWS, dtype="float32")])
    _, single = run(SETTINGS, lists(ROWS.astype(np.float32)))
    assert detections(packed) == detections(single) != []
    assert [(alert.offset, alert.row) for alert in packed.alerts] == [(0, a.offset) for a in single.alerts]


def test_fields_may_be_dotted_paths(expected):
    fields = {"label_field": "model.predicted", "features_field": "model.input.x"}
    values = [{"value": encode_sample(7, row, **fields), "key": b"other"} for row in ROWS.tolist()]
    assert detections(run(Settings(arl0=1000, **fields), values)[1]) == expected


@pytest.mark.parametrize("as_json", [False, True])
@pytest.mark.parametrize("field", ["label", "truth.label", "a.b.c", "a.b.c.d"])
def test_a_large_number_is_an_exact_label_at_any_depth(field, as_json):
    values = [encode_sample(2**60 + i % 2, [1], label_field=field, as_json=as_json) for i in range(40)]
    processor, _ = run(Settings(label_field=field), values)
    assert [(status.label, status.seen) for status in processor.status()] == [
        (str(2**60 + i), 20) for i in (0, 1)
    ]


def test_a_table_gives_the_alerts_of_its_records():
    labels = [("x", "y", None)[i % 3] for i in range(3600)]
    rows, names = shifting_rows(3600), ["f10", "F2", "f1"]
    records = numbered(maps(row[None], label, names)[0] for label, row in zip(labels, rows, strict=True))
    times = np.array([record.timestamp()[1] for record in records])
    from_table, from_topic = Processor(SETTINGS, 0), Processor(SETTINGS, 0)
    output = from_table.process_rows(table_of(labels, rows, names=tuple(names), times=times))
    assert output.alerts
    assert (output, from_table.counts) == (from_topic.process(records), from_topic.counts)


def test_a_table_that_a_worker_would_refuse_is_an_error():
    with pytest.raises(UserError, match="the label has 300 bytes"):
        Processor(SETTINGS, 0).process_rows(table_of(["x" * 300], ROWS[:1]))


def test_an_alert_says_where_it_was_raised_and_where_the_change_began():
    records = numbered(maps(ROWS), gap=10)
    (alert,) = Processor(Settings(), 4).process(records).alerts
    trigger = records[256 + alert.samples - 1]
    assert (alert.topic, alert.partition) == ("labeled-samples", 4)
    assert (alert.offset, alert.timestamp) == (trigger.offset(), trigger.timestamp()[1])
    assert alert.since_offset == alert.offset - 10 * (alert.since_samples - 1)
    assert (alert.features[0].name, alert.features[0].direction) == ("a", "up")


def test_the_trace_follows_every_sample():
    output = Processor(Settings(), 0, trace=True).process(numbered(lists(ROWS)))
    _, offsets, _, phases, statistics, thresholds, _ = map(np.concatenate, zip(*output.traces, strict=True))
    (alert,) = output.alerts
    assert offsets.tolist() == list(range(len(ROWS)))
    assert np.flatnonzero(statistics > thresholds).tolist() == [alert.offset]
    assert np.flatnonzero(np.diff(phases)).tolist() == [255, alert.offset, alert.offset + 256]


@examples(max_examples=12)
@given(seed=st.integers(0, 3), cuts=st.lists(st.integers(0, 1500), max_size=40))
def test_any_batch_split_gives_the_same_output_and_state(seed, cuts):
    settings = Settings(arl0=375)
    records, whole, split = eventful(settings, seed), Processor(settings, 0), Processor(settings, 0)
    output = whole.process(records)
    assert output.alerts
    assert joined(map(split.process, in_batches(records, cuts))) == output
    assert snapshot(split) == snapshot(whole)


cells = (
    st.floats() | st.integers(-(2**63), 2**64 - 1) | st.sampled_from([None, True, "1", "red", [1], b"\x01"])
)
features = (
    st.lists(cells, min_size=2, max_size=4)
    | st.dictionaries(st.sampled_from("abcd"), cells)
    | st.sampled_from([b"abc", "abc", 3, None])
)
labels = st.sampled_from([1, 1.0, "1", "1.0", True, b"1", "n", None, [1]])
fields = st.fixed_dictionaries({"features": features}, optional={"label": labels})


@examples(max_examples=150)
@given(st.lists(st.tuples(fields, st.booleans(), st.sampled_from([None, b"1", b"n"])), max_size=20))
def test_the_fast_path_changes_nothing(odd):
    items = lists(ROWS[:20], 1) + maps(ROWS[:20], "n")
    for record, as_json, key in odd:
        items.append(
            {
                "value": json.dumps(record, default=str).encode() if as_json else msgpack.packb(record),
                "key": key,
            }
        )
    fast, fast_output = run(SETTINGS, items)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(FastPath, "enable", lambda *_: None)
        slow, slow_output = run(SETTINGS, items)
    assert (fast_output, snapshot(fast)) == (slow_output, snapshot(slow))
