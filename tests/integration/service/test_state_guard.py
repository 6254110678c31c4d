"""The state topic is one group's and whole, and the group's offsets tell the truth."""

import dataclasses
import itertools

import pytest
from confluent_kafka import Producer

from tests.integration.service.test_restore import delete_samples_before
from tests.integration.service.threads import Gate
from tests.integration.service.topics import recreate
from tests.integration.waiting import DEADLINE_S, wait_for
from worker.kafka import checks, topics
from worker.kafka.identity import NO_ID
from worker.runtime import topic_watcher as watch
from worker.service import handover
from worker.state import POSITION_KEY, decode_position


def positions(rig):
    state = rig.kafka.read(rig.settings.state_topic)
    return [decode_position(message.value()) for message in state if message.key() == POSITION_KEY]


def test_a_second_group_is_refused_before_there_is_any_input(new_rig, monkeypatch):
    monkeypatch.setattr(handover, "PATIENCE_S", 0.5)
    rig = new_rig(1)
    first = rig.start()
    wait_for(lambda: positions(rig), "the first group's claim")
    assert "which is still running" in str(rig.start(group_id=f"{rig.settings.group_id}-2").failure())
    rig.feed()
    rig.assert_exactly_once(first)


@pytest.mark.parametrize("step", ["begun", "all written"])
def test_of_two_groups_that_start_together_one_is_stopped_before_it_doubles_an_alert(
    new_rig, monkeypatch, step
):
    """Both have restored an empty state. The loser claims it during, or after, the winner's first commit."""
    monkeypatch.setattr(handover, "PATIENCE_S", 0.5)
    rig = new_rig(1, kafka={"transaction.timeout.ms": "200000"})
    rig.feed()
    loser = rig.start(Gate("begun"), group_id=f"{rig.settings.group_id}-2")
    loser.gate.wait_until_reached()
    winner = rig.start(Gate(step))
    winner.gate.wait_until_reached()
    if step == "begun":
        winner.gate.open()
        rig.catch_up(winner)
    loser.gate.open()
    assert "something else has written" in loser.wait_for_event("transaction aborted")[0]["cause"]
    winner.gate.open()
    assert "which is still running" in str(loser.failure())
    rig.assert_exactly_once(winner)


def test_a_group_that_comes_back_during_a_handover_keeps_its_state(new_rig, monkeypatch):
    monkeypatch.setattr(handover, "PATIENCE_S", 0.5)
    rig = new_rig(1, kafka={"transaction.timeout.ms": "200000"})
    rig.feed()
    rig.run_once()
    newcomer = rig.start(Gate("begun"), group_id=f"{rig.settings.group_id}-2")
    newcomer.gate.wait_until_reached()
    owner = rig.start()
    owner.wait_for_event("restored")
    newcomer.gate.open()
    assert "which is still running" in str(newcomer.failure())
    rig.feed()
    rig.assert_exactly_once(owner)


@pytest.mark.parametrize("is_busy", [False, True])
def test_a_state_topic_created_again_stops_the_worker_and_is_left_fit_for_the_next(
    new_rig, monkeypatch, is_busy
):
    if is_busy:  # its next commit comes before its next look at the topics
        monkeypatch.setattr(watch, "_EVERY_S", 2 * DEADLINE_S)
    rig = new_rig(1)
    rig.feed(1000)
    worker = rig.start()
    rig.catch_up(worker)
    recreate(rig.kafka, rig.settings.state_topic, 1, {"cleanup.policy": "compact"})
    rig.feed(1000 * is_busy)
    assert f"state topic {rig.settings.state_topic} was deleted and created again" in str(worker.failure())
    assert rig.kafka.read(rig.settings.state_topic) == []
    rig.feed(1000)
    assert rig.run_once().events("restored")[0]["offset"] == 1000


def test_a_partition_emptied_before_any_checkpoint_has_its_offset_committed(new_rig):
    rig = new_rig(1)
    rig.feed(100)
    delete_samples_before(rig, 100)
    rig.start()
    wait_for(lambda: rig.committed() == {0: 100})


def test_a_gap_is_reported_once(new_rig):
    rig = new_rig(1)
    rig.feed(100)
    rig.run_once()
    rig.feed(100)
    delete_samples_before(rig, 200)
    first = rig.start()
    rig.catch_up(first)
    assert first.metrics()["cdm_input_gap_timestamp_seconds",] > 0
    first.stop()
    second = rig.start()
    assert second.wait_for_event("restored")[0]["offset"] == 200
    assert [len(worker.events("input deleted unread")) for worker in (first, second)] == [1, 0]


def test_a_deleted_commit_marker_is_not_lost_input(new_rig):
    rig = new_rig(1)
    producer = Producer(rig.kafka.config | {"transactional.id": rig.settings.group_id})
    producer.init_transactions(DEADLINE_S)
    producer.begin_transaction()
    for record in itertools.islice(rig.stream, 10):
        producer.produce(rig.settings.samples_topic, **record)
    producer.commit_transaction(DEADLINE_S)
    wait_for(lambda: rig.kafka.end_offsets(rig.settings.samples_topic) == {0: 11})
    rig.run_once()
    delete_samples_before(rig, 11)
    worker = rig.start()
    worker.wait_for_event("restored")
    assert worker.events("input deleted unread") == []


def test_state_outlives_the_upgrade_that_gives_topics_their_ids(new_rig, monkeypatch):
    """Kafka 4 cannot speak the older protocol, so the ids are blanked on their way from the broker."""
    monkeypatch.setattr(watch, "_EVERY_S", 0.1)
    rig, looks = new_rig(1), []
    rig.feed()

    def existing(*arguments):
        looks.append(topics.existing(*arguments))
        return looks[-1]

    monkeypatch.setattr(watch, "existing", existing)
    with monkeypatch.context() as patch:
        patch.setattr(checks, "existing", lambda *a: dataclasses.replace(topics.existing(*a), id=NO_ID))
        running = rig.start()
        rig.catch_up(running)
    wait_for(lambda: len(looks) > 20, "the running worker to see the ids")
    running.stop()
    assert NO_ID in positions(rig)[-1].source
    rig.feed()
    rig.assert_exactly_once(rig.start())
    assert NO_ID not in positions(rig)[-1].source
