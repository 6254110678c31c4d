"""A worker that is getting nowhere says so, and then starts over or exits."""

import threading

import pytest
from confluent_kafka import Producer

from tests.integration.service.topics import open_transaction
from tests.integration.waiting import DEADLINE_S, wait_for
from worker.kafka import deadlines
from worker.runtime import health, progress, transactions
from worker.runtime import topic_watcher as watch
from worker.service.cursor import Cursor


@pytest.fixture
def impatient(monkeypatch):
    monkeypatch.setattr(watch, "_EVERY_S", 0.1)
    monkeypatch.setattr(progress, "_UNREADY_AFTER_S", 0.2)
    monkeypatch.setattr(health, "_UNREADY_AFTER_S", 0.2)


def test_a_worker_fenced_by_another_with_its_instance_id_exits(new_rig):
    rig = new_rig(1, kafka={"group.instance.id": "the-same", "heartbeat.interval.ms": "100"})
    first = rig.start()
    first.wait_for_event("restored")
    second = rig.start()
    assert "give each worker its own CDM_KAFKA_GROUP_INSTANCE_ID" in str(first.failure())
    rig.feed()
    rig.assert_exactly_once(second)


def test_a_worker_whose_assignor_the_broker_lacks_exits(new_rig):
    rig = new_rig(1, kafka={"group.protocol": "consumer", "group.remote.assignor": "no-such"})
    assert "CDM_KAFKA_GROUP_REMOTE_ASSIGNOR" in str(rig.start().failure())


def test_a_worker_with_input_that_does_not_advance_is_unready_and_then_starts_over(
    new_rig, monkeypatch, impatient
):
    rig = new_rig(1)
    rig.feed()
    with monkeypatch.context() as patch:
        patch.setattr(Cursor, "seek", lambda *_: True)  # which leaves the partition paused
        patch.setattr(progress, "_START_OVER_AFTER_S", DEADLINE_S)
        worker = rig.start()
        problem = "partition 0 has input up to offset 5000, and stays at 0"
        wait_for(lambda: worker.get("/readyz") == (503, problem + "\n"))
        assert worker.metrics()["cdm_ready",] == 0
    monkeypatch.setattr(progress, "_START_OVER_AFTER_S", 3)
    assert worker.wait_for_event("starting over")[0] == {"cause": problem}
    rig.assert_exactly_once(worker)
    wait_for(lambda: worker.metrics()["cdm_ready",] == 1)
    assert worker.metrics()["cdm_starts_over_total",] >= 1


def test_an_open_transaction_in_the_input_is_no_stall_but_is_named_if_it_lasts(
    new_rig, monkeypatch, impatient
):
    rig = new_rig(1)
    topic = rig.settings.samples_topic
    aborted, still_open = open_transaction(rig.kafka, topic), open_transaction(rig.kafka, topic)
    aborted.abort_transaction(DEADLINE_S)
    worker = rig.start()
    wait_for(lambda: rig.committed() == {0: 1})
    monkeypatch.setattr(progress, "_START_OVER_AFTER_S", 0.2)
    with pytest.raises(AssertionError, match="in vain"):
        wait_for(lambda: worker.events("starting over"), timeout=1.5)
    assert worker.get("/readyz") == (200, "ok\n")
    monkeypatch.setattr(watch, "_LONG_TRANSACTION_S", 0)
    wait_for(
        lambda: f"open transaction at offset 1 of partition 0 of topic {topic}" in worker.get("/readyz")[1]
    )
    monkeypatch.setattr(progress, "_START_OVER_AFTER_S", DEADLINE_S)
    still_open.abort_transaction(DEADLINE_S)
    wait_for(lambda: worker.get("/readyz") == (200, "ok\n"))


def hang_once(monkeypatch, method):
    """The call takes effect only once it is released, as if its request had been stuck on the way."""
    reached, released = threading.Event(), threading.Event()

    def hanging(self, *arguments):
        if not reached.is_set():
            self.flush(DEADLINE_S)
            reached.set()
            released.wait(DEADLINE_S)
        return getattr(Producer, method)(self, *arguments)

    monkeypatch.setattr(transactions, "Producer", type("Hanging", (Producer,), {method: hanging}))
    return reached, released


@pytest.mark.parametrize("method", ["send_offsets_to_transaction", "commit_transaction"])
def test_an_abandoned_call_that_takes_effect_late_doubles_nothing(new_rig, monkeypatch, impatient, method):
    rig = new_rig(1, kafka={"transaction.timeout.ms": "200000"})
    rig.feed()
    reached, released = hang_once(monkeypatch, method)
    call = transactions.call

    def hasty(what, timeout, function, *arguments):
        hangs = function.__name__ == "hanging" and not reached.is_set()
        return call(what, 1 - deadlines.SLACK_S if hangs else timeout, function, *arguments)

    monkeypatch.setattr(transactions, "call", hasty)
    before, worker = deadlines.abandoned(), rig.start()
    assert "gave up after" in worker.wait_for_event("starting over")[0]["cause"]
    rig.catch_up(worker)
    released.set()
    wait_for(lambda: deadlines.abandoned() <= before, "the abandoned client to be closed")
    rig.feed()
    rig.assert_exactly_once(worker)


def test_a_worker_in_a_call_that_hangs_is_unready_and_can_be_stopped(new_rig, monkeypatch, impatient):
    monkeypatch.setattr(health, "_GRACE_S", 0.2)
    rig = new_rig(1)
    _, released = hang_once(monkeypatch, "send_offsets_to_transaction")
    worker = rig.start()
    wait_for(lambda: worker.get("/readyz") == (503, "waiting for the group's coordinator\n"))
    assert worker.get("/healthz") == (200, "ok\n")
    worker.stop()
    released.set()
