"""The order of the copies, on real Kafka. tests/worker/ingest/test_merge.py has the property test."""

import logging

import numpy as np
import pytest
from confluent_kafka import Consumer
from pydantic import SecretStr

from tests.integration.clients.probing import get, metrics
from tests.integration.clients.streams import gaussian
from tests.integration.in_process import process_all
from tests.integration.ingest.team import (
    FLAT,
    events,
    numbered,
    numbers,
    running_ingest,
    team_topic,
    wait_until_copied,
)
from tests.integration.waiting import wait_for
from worker.ingest import session
from worker.runtime import commit_size
from worker.runtime.recovery import StartOver
from worker.runtime.transactions import Transactions


def backlog(count, drift_at):
    """One class in 3 partitions."""
    labels, rows = gaussian("a", count, shifted="a", after=drift_at)
    partitions = np.random.default_rng(0).integers(3, size=count).tolist()
    return [
        record | {"partition": p} for record, p in zip(events(labels, rows.tolist()), partitions, strict=True)
    ]


def logged(caplog, event):
    return [record.fields for record in caplog.records if record.msg == event]


@pytest.mark.parametrize("burst", [12, 1000])
def test_a_burst_of_timestamps_from_the_future_leaves_one_alert_for_one_drift(kafka, caplog, burst):
    settings = kafka.fresh(1, **FLAT, ignore="id", arl0=1e6)
    topic, records = team_topic(kafka, settings, 3), backlog(16_000, drift_at=6000)
    for record in [record for record in records[4500:] if record["partition"] == 1][:burst]:
        record["timestamp"] += 50 * 60_000
    kafka.send(topic, records)
    with running_ingest(kafka, settings, topic) as catch_up:
        catch_up()
    process_all(kafka, settings)
    assert len(kafka.alerts(settings)) == 1
    assert sum(line["records"] for line in logged(caplog, "wrong timestamps")) == burst
    assert not logged(caplog, "order not kept")


def test_timestamps_in_whole_seconds_give_the_same_order_after_crashes(kafka, monkeypatch):
    calm, crashing = kafka.fresh(1, **FLAT), kafka.fresh(1, **FLAT)
    topic, records = team_topic(kafka, calm, 3), backlog(9000, drift_at=9000)
    kafka.send(topic, [record | {"timestamp": record["timestamp"] // 1000 * 1000} for record in records])
    with running_ingest(kafka, calm, topic) as catch_up:
        catch_up()
    commit, crashes = Transactions.commit, [True, False, True]

    def commit_and_crash(self, *arguments):
        commit(self, *arguments)
        if crashes and crashes.pop():
            raise StartOver("as if killed: a new session keeps nothing of the merge")

    monkeypatch.setattr(Transactions, "commit", commit_and_crash)
    monkeypatch.setattr(commit_size.CommitSize, "limit", lambda _: 100_000)
    with running_ingest(kafka, crashing, topic) as catch_up:
        catch_up()
    assert not crashes
    assert numbers(kafka, crashing) == numbers(kafka, calm) != list(range(9000))


def test_a_second_process_stands_by_and_takes_over_and_late_records_are_reported(kafka, cdm):
    settings = kafka.fresh(1, **FLAT)
    topic, records = team_topic(kafka, settings, 3), backlog(6000, drift_at=6000)
    kafka.send(topic, records[:3000])
    both = [cdm.start("ingest", "--topic", topic, settings=settings) for _ in range(2)]
    wait_until_copied(kafka, settings, topic)
    standby = wait_for(
        lambda: next((one for one in both if metrics(one)["cdm_ingest_standby"]), None), "a standby"
    )
    wait_for(lambda: get(standby, "/readyz")[0] == 200, "the standby's readiness")
    assert next(one for one in both if one is not standby).stop() == 0
    kafka.send(topic, records[3000:])
    wait_until_copied(kafka, settings, topic, standby.assert_running)
    assert numbers(kafka, settings) == list(range(6000))
    assert metrics(standby)["cdm_ingest_standby"] == metrics(standby)["cdm_ingest_order_breaks_total"] == 0

    kafka.send(topic, records[:1])
    wait_for(lambda: metrics(standby)["cdm_ingest_order_breaks_total"] == 1, "the late record")
    standby.wait_for_output("order not kept")


def test_a_member_that_never_gives_up_its_partitions_is_reported(kafka, caplog, monkeypatch):
    """As a process of release 0.2 would be. Its partition is not copied here."""
    monkeypatch.setattr(session, "_AWAIT_PARTITIONS_S", 1)
    settings = kafka.fresh(1, **FLAT, kafka={"heartbeat.interval.ms": SecretStr("100")})
    topic, assignor = team_topic(kafka, settings, 2), {"partition.assignment.strategy": "cooperative-sticky"}
    other = Consumer(
        kafka.config | assignor | {"group.id": f"{settings.group_id}.ingest", "enable.auto.commit": False}
    )

    def is_assigned():
        other.poll(0.1)
        return other.assignment()

    with caplog.at_level(logging.INFO), running_ingest(kafka, settings, topic) as catch_up:
        kafka.send(topic, numbered(0, 10))
        catch_up()
        other.subscribe([topic])
        try:
            reactions = ("order not kept", "standing by")  # which of them depends on the assignor's choice
            wait_for(
                lambda: is_assigned() and any(logged(caplog, event) for event in reactions), "a reaction"
            )
            has_first = any(place.partition == 0 for place in other.assignment())
        finally:
            other.close()
        assert bool(logged(caplog, "standing by")) == has_first
        assert [line["partitions"] for line in logged(caplog, "order not kept")][:1] == (
            [] if has_first else [[1]]
        )
        kafka.send(topic, numbered(10, 10))
        catch_up()
    assert sorted(numbers(kafka, settings)) == list(range(20))
