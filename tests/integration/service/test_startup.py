"""Topics are created safely, and each thing that keeps a worker from starting is named with its fix."""

import itertools
import socket
from concurrent.futures import ThreadPoolExecutor

import pytest
from confluent_kafka.admin import NewPartitions

from tests.integration.service.topics import configuration, configure, recreate
from tests.integration.waiting import DEADLINE_S, wait_for
from worker.errors import UserError
from worker.kafka import connect
from worker.kafka.checks import check_for_worker
from worker.kafka.errors import BrokerAway
from worker.kafka.topics import create_topics, grow_topics
from worker.service import run


def grow_samples_alone(kafka, topic, count):
    kafka.admin.create_partitions([NewPartitions(topic, count)])[topic].result(DEADLINE_S)
    wait_for(lambda: len(kafka.partitions(topic)) == count)


def test_topics_create_makes_what_a_worker_needs_and_can_be_run_again(kafka, cdm):
    settings = kafka.settings()
    first = cdm.run("topics", "create", "--partitions", "3", "--json", settings=settings).json()
    assert [(line["action"], line["partitions"]) for line in first] == [("created", 3)] * 4
    assert configuration(kafka, settings.state_topic)["cleanup.policy"] == "compact"
    assert check_for_worker(connect(settings), settings)[0].partitions == 3
    again = cdm.run("topics", "create", "--partitions", "5", settings=settings)
    assert again.stdout.count("exists") == 4
    assert "cdm topics grow --partitions 5" in again.stderr


def test_runs_of_topics_create_may_race(kafka):
    settings = kafka.settings()
    admins = [connect(settings) for _ in range(3)]
    with ThreadPoolExecutor(3) as pool:
        runs = list(pool.map(lambda admin: create_topics(admin, settings, 2), admins))
    assert sum(outcome.action == "created" for outcome in itertools.chain(*runs)) == 4


def test_an_existing_samples_topic_decides_the_number_of_partitions(kafka):
    settings = kafka.settings()
    kafka.create_topic(settings.samples_topic, 3)
    assert [outcome.partitions for outcome in create_topics(connect(settings), settings, 1)] == [3] * 4


def test_more_replicas_than_brokers_are_refused(kafka):
    settings = kafka.settings()
    with pytest.raises(UserError, match="no more replicas than there are brokers"):
        create_topics(connect(settings), settings, 1, replication_factor=50)


def test_a_missing_topic_is_named(kafka):
    settings = kafka.settings()
    with pytest.raises(UserError, match=f"{settings.samples_topic} does not exist: run `cdm topics create`"):
        check_for_worker(connect(settings), settings)


@pytest.mark.parametrize("policy", ["delete", "compact,delete"])
def test_a_state_topic_that_is_not_compact_only_is_refused(rig, policy):
    configure(rig.kafka, rig.settings.state_topic, {"cleanup.policy": policy})
    assert "--add-config cleanup.policy=compact" in str(rig.start().failure())


def test_too_few_state_partitions_are_refused_until_topics_create_adds_them(rig):
    grow_samples_alone(rig.kafka, rig.settings.samples_topic, 3)
    assert "has 2 partitions, and needs one for each of the 3" in str(rig.start().failure())
    admin = connect(rig.settings)
    assert create_topics(admin, rig.settings)[1].action == "grown"
    assert check_for_worker(admin, rig.settings)[0].partitions == 3


def test_state_of_another_samples_topic_is_refused(new_rig):
    rig, other = new_rig(1), new_rig(1)
    rig.feed(100)
    rig.run_once()
    error = other.start(state_topic=rig.settings.state_topic).failure()
    assert f"belongs to samples topic {rig.settings.samples_topic}" in str(error)


def test_a_samples_topic_created_again_stops_a_running_worker_and_the_next(new_rig):
    rig = new_rig(1)
    rig.feed(100)
    running = rig.start()
    rig.catch_up(running)
    recreate(rig.kafka, rig.settings.samples_topic, 1)
    assert "CDM_STATE_TOPIC" in str(running.failure())
    assert "was created again: set CDM_STATE_TOPIC" in str(rig.start().failure())


def test_partitions_can_be_added_under_running_workers(new_rig, cdm):
    rig = new_rig(kafka={"topic.metadata.refresh.interval.ms": "500", "heartbeat.interval.ms": "100"})
    worker = rig.start()
    rig.feed()
    rig.catch_up(worker)
    grown = cdm.run("topics", "grow", "--partitions", "4", "--json", settings=rig.settings).json()
    assert [line["topic"] for line in grown] == [rig.settings.state_topic, rig.settings.samples_topic]
    rig.feed()
    rig.assert_exactly_once(worker)
    assert worker.partitions("assigned") == {0, 1, 2, 3}
    assert rig.committed()[3] > 0
    with pytest.raises(UserError, match="cannot remove"):
        grow_topics(connect(rig.settings), rig.settings, 3)


def test_a_partition_added_without_its_state_partition_waits_while_the_others_run(new_rig):
    rig = new_rig(1, kafka={"topic.metadata.refresh.interval.ms": "500", "heartbeat.interval.ms": "100"})
    worker = rig.start()
    worker.wait_for_event("restored")
    grow_samples_alone(rig.kafka, rig.settings.samples_topic, 2)
    wait_for(lambda: worker.get("/readyz") == (503, "restoring partitions [1]\n"))
    rig.feed()
    wait_for(lambda: rig.committed()[0] > 0)
    create_topics(connect(rig.settings), rig.settings)
    rig.assert_exactly_once(worker)


def test_a_broker_that_fails_during_the_checks_is_waited_for(rig, monkeypatch):
    failures = [BrokerAway("no controller")]

    def check(*arguments):
        if failures:
            raise failures.pop()
        return check_for_worker(*arguments)

    monkeypatch.setattr(run, "check_for_worker", check)
    worker = rig.start()
    worker.wait_for_event("restored")
    assert worker.events("start-up checks must wait") == [{"cause": "no controller"}]


def test_a_port_in_use_is_named(rig):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        assert "CDM_HTTP_PORT" in str(rig.start(http_port=taken.getsockname()[1]).failure())
