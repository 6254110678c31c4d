import json
import logging
import threading

import numpy as np
import pytest
from confluent_kafka import Producer, TopicPartition
from pydantic import SecretStr

from tests.integration.clients.probing import get, metrics
from tests.integration.clients.streams import gaussian
from tests.integration.in_process import invoke, process_all, running_worker
from tests.integration.ingest.team import (
    FLAT,
    START_MS,
    copies,
    events,
    numbered,
    numbers,
    running_ingest,
    team_topic,
    wait_until_copied,
    without_places,
)
from tests.integration.records.librdkafka import send_raw
from tests.integration.waiting import DEADLINE_S, wait_for
from worker.errors import UserError
from worker.ingest import merge, run_ingest
from worker.settings import Settings
from worker.wire.control import CONTROL_HEADER, encode_reset


def open_transaction(kafka, topic, values):
    producer = Producer(kafka.config | {"transactional.id": topic})
    producer.list_topics(topic, DEADLINE_S)
    producer.init_transactions(DEADLINE_S)
    producer.begin_transaction()
    for value in values:
        producer.produce(topic, value)
    producer.flush(DEADLINE_S)
    return producer


def test_a_backlog_keyed_by_request_on_twelve_partitions_gives_one_alert_for_one_drift(kafka, monkeypatch):
    # Short fetches and little room, so that this backlog is read as a long one is: in runs, with pauses.
    monkeypatch.setattr(merge, "MOST_WAITING_BYTES", 500_000)
    monkeypatch.setattr(merge, "MOST_LOOK_AHEAD_BYTES", 100_000)
    settings = kafka.fresh(3, **FLAT, ignore="id", arl0=1e6)
    topic = team_topic(kafka, settings, 12)
    labels, rows = gaussian("ab", 3000, shifted="b", after=1500)
    records = list(events(labels, rows.tolist()))
    for start in range(0, len(records), 2000):
        kafka.send(topic, records[start : start + 2000])
    fetches = {"max.partition.fetch.bytes": SecretStr("1000"), "fetch.wait.max.ms": SecretStr("50")}
    with running_ingest(kafka, settings.model_copy(update={"kafka": fetches}), topic) as catch_up:
        catch_up()
    for label in "ab":
        order = [copy["time"] - START_MS for copy in copies(kafka, settings) if copy["label"] == label]
        assert order == [i for i, own in enumerate(labels) if own == label]
    assert len({(record.key(), record.partition()) for record in kafka.read(settings.samples_topic)}) == 2

    process_all(kafka, settings)
    [alert] = kafka.alerts(settings)
    assert (alert["label"], alert["features"][0]["name"]) == ("b", "f1")
    assert 3000 < alert["timestamp"] - START_MS < 3200
    bare = kafka.settings(arl0=1e6)
    assert invoke("backtest", "--topic", settings.samples_topic, "--json", settings=bare).json() == [alert]


def test_a_copy_keeps_what_the_workers_need_and_no_record_stops_it(kafka):
    settings = kafka.fresh(1, **FLAT, ignore="id")
    topic = team_topic(kafka, settings)
    good = {"id": 7, "ts": START_MS, "y": 1.0, "p": 2, "geo": {"city": "Zürich"}, "age": None, "v": [3]}
    latin = [("région".encode("latin-1"), b"x")]
    swelling = json.dumps({"y": "a", **{f"{'n' * 200}{j}": [0] * 100 for j in range(40)}, "t": "x" * 200_000})
    values = [json.dumps(good), "junk", '{"y": null, "x": 1}', '{"y": "a", "ts": "soon", "x": 1}', swelling]
    records = [(value.encode(), b"\xff", -5, latin) for value in values]
    send_raw(
        kafka.bootstrap, topic, [*records, (encode_reset("a"), b"a", 1, [(CONTROL_HEADER.encode(), b"")])]
    )
    open_transaction(kafka, topic, [json.dumps(good)]).abort_transaction(DEADLINE_S)
    wait_for(lambda: kafka.end_offsets(topic) == {0: 8}, "the marker")
    with running_ingest(kafka, settings, topic) as catch_up:
        catch_up()

    copy, with_bad_time = copies(kafka, settings)
    assert with_bad_time == {"cdm": 1, "label": "a", "features": {"x": 1}}
    assert np.isnan(copy["features"].pop("age"))
    assert copy["features"] == {"geo.city": "Zürich", "v[0]": 3}
    assert (copy["label"], copy["prediction"], copy["time"]) == ("1", "2", START_MS)
    letters = [json.loads(record.value()) for record in kafka.read(settings.dead_letter_topic)]
    assert [(letter["topic"], letter["offset"], letter["reason"]) for letter in letters] == [
        (topic, 1, "undecodable"),
        (topic, 4, "too_large"),
    ]


def test_input_that_was_deleted_unread_is_reported(kafka, caplog):
    settings = kafka.fresh(1, **FLAT)
    topic = team_topic(kafka, settings)
    for first, deleted in ((0, 2), (10, 14)):
        kafka.send(topic, numbered(first, 10))
        for future in kafka.admin.delete_records([TopicPartition(topic, 0, deleted)]).values():
            future.result(DEADLINE_S)
        with caplog.at_level(logging.WARNING), running_ingest(kafka, settings, topic) as catch_up:
            catch_up()
    assert numbers(kafka, settings) == [*range(2, 10), *range(14, 20)]
    gaps = [record.fields for record in caplog.records if "deleted" in record.msg]
    assert gaps == [{"partition": 0, "start": 10, "end": 14}]


def test_a_wrong_label_path_is_loud_in_the_log_and_the_metrics(kafka, cdm):
    settings = kafka.fresh(1, features_field=".")
    topic = team_topic(kafka, settings)
    ingest = cdm.start("ingest", "--topic", topic, "--label-field", "truth", settings=settings)
    wait_for(lambda: get(ingest, "/readyz")[0] == 200, "readiness")
    assert metrics(ingest)["cdm_ingest_misconfigured"] == 0
    kafka.send(topic, [*numbered(0, 200), b"junk"])
    wait_until_copied(kafka, settings, topic, ingest.assert_running)
    wait_for(lambda: metrics(ingest)['cdm_ingest_records_total{outcome="refused"}'] == 1, "the counts")
    wait_for(lambda: metrics(ingest)["cdm_ingest_misconfigured"] == 1, "the gauge")
    found = metrics(ingest)
    assert found['cdm_ingest_records_total{outcome="copied"}'] == 200
    assert found['cdm_ingest_dead_letters_total{reason="undecodable"}'] == found["cdm_ingest_ready"] == 1
    assert ingest.stop() == 0
    warning = next(line for line in ingest.stderr.splitlines() if "misconfigured" in line)
    assert all(word in warning for word in ("CDM_LABEL_FIELD", "truth", "f0"))


def test_ingest_and_the_worker_report_a_misconfiguration_alike(kafka, caplog):
    settings = kafka.fresh(1, features_field="absent")
    topic = team_topic(kafka, settings)
    for name in (topic, settings.samples_topic):
        kafka.send(name, numbered(0, 50))

    def reports():
        return [record for record in caplog.records if record.msg == "misconfigured"]

    with running_ingest(kafka, settings, topic), running_worker(kafka, settings):
        wait_for(lambda: len(reports()) == 2, "both to report")
    one, other = (
        (r.levelname, r.fields["kind"], r.fields["setting"], r.fields["problem"]) for r in reports()
    )
    assert one == other
    assert one[:3] == ("ERROR", "refused", "features_field")


def test_the_lag_counts_the_records_of_an_open_transaction(kafka, cdm):
    settings = kafka.fresh(1, **FLAT)
    topic = team_topic(kafka, settings)
    producer = open_transaction(kafka, topic, [record["value"] for record in numbered(0, 3000)])
    ingest = cdm.start("ingest", "--topic", topic, settings=settings)
    wait_for(lambda: metrics(ingest).get('cdm_ingest_lag_records{partition="0"}') == 3000, "the lag")
    producer.commit_transaction(DEADLINE_S)
    wait_for(lambda: metrics(ingest)['cdm_ingest_records_total{outcome="copied"}'] == 3000, "the copies")
    wait_for(lambda: metrics(ingest)['cdm_ingest_lag_records{partition="0"}'] == 0, "the lag to end")


def test_packing_changes_no_alert(kafka):
    fields = FLAT | {"ignore": "id", "detector": "ranks", "window": "1s", "min_shift": 0.3, "arl0": 1000}
    plain, packed = kafka.fresh(1, **fields), kafka.fresh(1, **fields)
    topic = team_topic(kafka, plain, 3)
    labels, rows = gaussian("ab", 4000, shifted="b", after=1500)
    rows = [[x, y, "red" if z > 0 else "blue" if z > -1 else None] for x, y, z, *_ in rows.tolist()]
    kafka.send(topic, events(labels, rows))
    for settings in (plain, packed):
        with running_ingest(kafka, settings, topic, pack=settings is packed) as catch_up:
            catch_up()
        process_all(kafka, settings)
    assert len(kafka.read(packed.samples_topic)) < len(kafka.read(plain.samples_topic)) / 100
    assert without_places(kafka.alerts(packed)) == without_places(kafka.alerts(plain)) != []


def test_sparse_labels_are_no_misconfiguration_and_reach_the_status(kafka, caplog):
    settings = kafka.fresh(1, **FLAT)
    topic = team_topic(kafka, settings)
    with running_ingest(kafka, settings, topic) as catch_up:
        for labels in ([None] * 5, (["a"] + [None] * 19) * 100):  # the first commit has no copy
            kafka.send(topic, events(labels, [[0.5]] * len(labels)))
            catch_up()
    process_all(kafka, settings)
    assert "unlabelled 1,905" in invoke("status", settings=settings).stdout
    assert not [record for record in caplog.records if record.msg == "misconfigured"]


@pytest.mark.parametrize(
    ("topic", "group", "cause"),
    [
        ("a,b", None, "one topic"),
        ("labeled-samples", None, "CDM_SAMPLES_TOPIC"),
        ("cdm-dead-letters", None, "CDM_DEAD_LETTER_TOPIC"),
        ("a", "cdm-worker", "not the workers'"),
    ],
)
def test_bad_arguments_are_refused_before_any_client_is_made(topic, group, cause):
    # No client can be made with this property, so a check that came too late would fail on it instead.
    settings = Settings(kafka={"no.such.property": "1"}, http_host="127.0.0.1", http_port=0)
    with pytest.raises(UserError, match=cause):
        run_ingest(settings, topic, threading.Event(), group=group)


def test_a_second_topic_and_a_missing_one_are_refused(kafka):
    settings = kafka.settings()
    assert "--topic" in invoke("ingest", "--topic", "a", "--topic", "b", settings=settings, status=2).stderr
    with pytest.raises(UserError, match="check --topic"):
        run_ingest(settings, f"{settings.group_id}-absent", threading.Event())
