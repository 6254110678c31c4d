"""`fetch_training_set` and `push_references`, and how much of the topic the fetches read and hold."""

import json
import tracemalloc
from datetime import timedelta

import msgpack
import msgspec
import numpy as np
import pytest

from tests.integration.clients.job_inputs import FLAT, START_MS, alert_at
from tests.integration.clients.streams import write_table
from tests.integration.in_process import invoke, running_worker
from tests.worker.registry import StandInRegistry
from tests.worker.serialisers import avro_record, avro_writer
from worker.jobs import UserError, error_rate, fetch_samples, fetch_training_set, push_references
from worker.kafka.reading import RangeReader

PARTITIONS = {"a": 0, "b": 0, "c": 1, "rare": 2}


def label_of(i):
    return "rare" if i % 100 == 7 else "abc"[i % 3]


def send(kafka, settings, numbers, time=lambda i: START_MS + 1000 * i):
    """Sample i has the feature x = i. Kafka stamps every record with the present."""
    events = ({"ts": time(i), "y": label_of(i), "p": "a", "x": i} for i in map(int, numbers))
    records = [{"value": json.dumps(event), "partition": PARTITIONS[event["y"]]} for event in events]
    kafka.send(settings.samples_topic, records)


def budget_alert(settings, at, onset=0):
    times = {"timestamp": START_MS + 1000 * at, "since_timestamp": START_MS + 1000 * onset}
    return alert_at(0, topic=settings.samples_topic, kind="budget", **times)


@pytest.fixture
def records_read(monkeypatch):
    counts, read = [], RangeReader.read

    def counting(*arguments):
        for records in read(*arguments):
            counts.append(len(records))
            yield records

    monkeypatch.setattr(RangeReader, "read", counting)
    return counts


@pytest.fixture(scope="module")
def backfilled(kafka):
    settings = kafka.fresh(4, **FLAT)
    send(kafka, settings, range(40_000))
    return settings


@pytest.mark.parametrize(
    ("options", "first", "last"),
    [
        ({"limit": 4000}, 26_001, 30_000),
        ({"since": "onset"}, 25_000, 30_000),
        ({"since": "1h"}, 26_400, 30_000),
        ({"since": timedelta(days=9), "limit": 3000, "until": "now"}, 37_000, 39_999),
        ({"max_bytes": 8 * 3000}, 27_001, 30_000),
    ],
)
def test_a_training_set_is_the_span_of_event_time_and_little_more_is_read(
    backfilled, records_read, options, first, last
):
    table = fetch_training_set(budget_alert(backfilled, 30_000, 25_000), settings=backfilled, **options)
    numbers = range(first, last + 1)
    assert table.to_pydict() == {"x": list(numbers), "label": list(map(label_of, numbers))}
    assert sum(records_read) < 1.3 * len(numbers) + 1500


def test_a_budget_alert_gives_its_classs_samples_from_another_partition(backfilled):
    alert = msgspec.structs.replace(budget_alert(backfilled, 30, 20), label="c")
    assert fetch_samples(alert, until="alert", settings=backfilled)["x"].to_pylist() == [20, 23, 26, 29]


def test_a_job_with_other_settings_than_the_workers_is_told_so(kafka, backfilled):
    with pytest.raises(UserError, match="the workers' field"):
        fetch_training_set(
            budget_alert(backfilled, 100), settings=backfilled.model_copy(update={"time_field": None})
        )
    with pytest.raises(UserError, match="'onset' or a duration"):
        fetch_training_set(budget_alert(backfilled, 100), since="30", settings=backfilled)


def test_recent_samples_are_found_on_both_sides_of_a_backfilled_history(kafka):
    settings = kafka.fresh(3, **FLAT)
    send(kafka, settings, [*range(5000, 6100), *range(5000), *range(6100, 9000)])
    table = fetch_training_set(budget_alert(settings, 6500), limit=2000, settings=settings)
    assert table["x"].to_pylist() == list(range(4501, 6501))


def test_neither_a_wrong_time_nor_a_stopped_clock_makes_it_read_the_whole_topic(kafka, records_read):
    wrong, stopped = kafka.fresh(3, **FLAT), kafka.fresh(3, **FLAT)
    send(kafka, wrong, range(12_000), lambda i: START_MS + 1000 * (10**8 if i == 11_500 else i))
    send(kafka, stopped, range(12_000), lambda _: START_MS)
    table = fetch_training_set(budget_alert(wrong, 12_000), limit=1000, settings=wrong)
    assert table["x"].to_pylist() == [i for i in range(10_999, 12_000) if i != 11_500]
    table = fetch_training_set(budget_alert(stopped, 0), limit=1000, settings=stopped)
    assert (len(table), set(table["label"].to_pylist())) == (1000, set(PARTITIONS))
    assert min(table["x"].to_pylist()) > 10_900
    assert sum(records_read) < 6000


def test_packed_samples_keep_their_own_times_text_and_predictions(kafka, tmp_path):
    settings, numbers = kafka.fresh(3, time_field="ts", prediction_field="p"), range(6000)
    rows = [[i % 77, ["red", "green"][i % 2]] for i in numbers]
    columns = {"ts": [START_MS + 1000 * i for i in numbers], "p": ["a"] * len(numbers)}
    path = write_table(tmp_path / "t.csv", list(map(label_of, numbers)), rows, **columns)
    invoke("produce", path, "--pack", 100, settings=settings)
    table = fetch_training_set(budget_alert(settings, 3000), limit=1000, details=True, settings=settings)
    assert [list(row.values())[:2] for row in table.to_pylist()] == rows[2001:3001]
    assert table["_time"].cast("int64").to_pylist() == columns["ts"][2001:3001]
    assert set(table["_prediction"].to_pylist()) == {"a"}


def test_a_malformed_last_record_does_not_decide_the_features(kafka):
    settings = kafka.fresh(2)
    good = {"value": json.dumps({"label": "a", "features": [1, 2]}), "partition": 1}
    bad = {"value": json.dumps({"label": "b", "features": [1, 2, 3]}), "partition": 0}
    kafka.send(settings.samples_topic, [*[good] * 50, bad])
    alert = alert_at(49, topic=settings.samples_topic, partition=1, timestamp=None)
    assert fetch_training_set(alert, settings=settings).shape == (50, 3)


def test_avro_records_are_read_through_the_registry(kafka):
    with StandInRegistry() as registry:
        settings = kafka.fresh(2, **FLAT, schema_registry_url=registry.url)
        write = avro_writer(registry.client(), avro_record("Event", y="string", ts="long", x="double"))
        events = [{"y": "ac"[i % 2], "ts": START_MS + 1000 * i, "x": i} for i in range(200)]
        kafka.send(settings.samples_topic, [write(e) | {"partition": PARTITIONS[e["y"]]} for e in events])
        table = fetch_training_set(budget_alert(settings, 99), limit=4, settings=settings)
    assert table.to_pydict() == {"x": [96, 97, 98, 99], "label": [*"acac"]}


def test_memory_follows_the_limit_however_large_the_records_are(kafka):
    settings = kafka.fresh(1)
    features = {"features": np.ones((300, 768), "<f4").tobytes(), "dtype": "float32", "count": 300}
    kafka.send(settings.samples_topic, [msgpack.packb({"label": "a"} | features)] * 60)
    alert = alert_at(59, topic=settings.samples_topic, timestamp=None)
    tracemalloc.start()
    try:
        sizes = [
            len(fetch(alert, limit=100, settings=settings)) for fetch in (fetch_samples, fetch_training_set)
        ]
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert sizes == [100, 100]
    assert peak < 50e6  # all the samples would take 110 MB


def test_references_for_all_classes_carry_the_hold_out_errors(kafka):
    settings, rng = kafka.fresh(2, **FLAT), np.random.default_rng(0)

    def send_events(count, wrong_every):
        events = [{"y": i % 2 == 0, "label": rng.normal(), "ts": START_MS + i} for i in range(count)]
        events = [e | {"p": int(e["y"] != (i % wrong_every == 0))} for i, e in enumerate(events)]
        kafka.send(settings.samples_topic, [{"key": str(e["y"]), "value": json.dumps(e)} for e in events])

    send_events(2000, 25)
    table = fetch_training_set(budget_alert(settings, 10), details=True, settings=settings)
    assert table.column_names[:2] == ["_feature_label", "label"]
    assert error_rate(table["label"], table["_prediction"]) == 0.04
    push_references(table, [None] * 1000 + table["_prediction"].to_pylist()[1000:], settings=settings)
    with running_worker(kafka, settings) as catch_up:
        send_events(400, 3)
        catch_up()
    alerts = {alert["label"]: (alert["detector"], alert["error_before"]) for alert in kafka.alerts(settings)}
    assert alerts == dict.fromkeys(["true", "false"], ("errors", pytest.approx(0.04, abs=0.01)))
    assert not kafka.read(settings.dead_letter_topic)
