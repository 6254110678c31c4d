import logging

import pytest
from confluent_kafka import Consumer, Producer

from worker.errors import UserError
from worker.kafka.config import admin_config, consumer_config, producer_config
from worker.kafka.connection import new_client
from worker.kafka.reading import new_reader
from worker.settings import Settings


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("isolation.level", "read_uncommitted"),
        ("enable.auto.commit", "true"),
        ("auto.commit.enable", "true"),
        ("enable.idempotence", "false"),
        ("acks", "1"),
        ("topic.request.required.acks", "0"),
        ("auto.offset.reset", "latest"),
        ("topic.auto.offset.reset", "earliest"),
        ("transactional.id", "shared"),
        ("partition.assignment.strategy", "range"),
    ],
)
def test_what_exactly_once_rests_on_cannot_be_switched_off(name, value):
    variable = "CDM_KAFKA_" + name.upper().replace(".", "_")
    for config in (admin_config, consumer_config, producer_config):
        with pytest.raises(UserError, match=f"{variable} cannot be changed"):
            config(Settings(kafka={name: value}))


def test_a_fixed_property_may_be_repeated():
    assert producer_config(Settings(kafka={"acks": "ALL", "enable.idempotence": "True"}))[
        "enable.idempotence"
    ]


def test_a_property_with_a_setting_of_its_own_points_to_it():
    with pytest.raises(UserError, match="use CDM_GROUP_ID"):
        consumer_config(Settings(kafka={"group.id": "other"}))


def test_the_users_properties_beat_our_defaults_but_not_a_clients_own():
    assert consumer_config(Settings())["fetch.queue.backoff.ms"] == 10
    settings = Settings(kafka={"fetch.queue.backoff.ms": "7", "fetch.wait.max.ms": "7"})
    config = consumer_config(settings, fetch_wait_max_ms=1)
    assert (config["fetch.queue.backoff.ms"], config["fetch.wait.max.ms"]) == ("7", 1)


def test_the_newer_group_protocol_makes_valid_members_and_readers(closed_port):
    properties = {
        "group.protocol": "consumer",
        "group.remote.assignor": "range",
        "max.poll.interval.ms": "2000",
    }
    settings = Settings(bootstrap_servers=closed_port, kafka=properties)
    for consumer in (new_client(Consumer, consumer_config(settings), settings), new_reader(settings)):
        assert consumer.assignment() == []
        consumer.close()


def test_an_unknown_property_is_named(closed_port):
    settings = Settings(bootstrap_servers=closed_port, kafka={"sasl.pasword": "hunter2"})
    with pytest.raises(UserError, match=r'bad CDM_KAFKA_\* setting: No such .* "sasl\.pasword"$'):
        new_client(Producer, producer_config(settings), settings)


def test_the_clients_log_lines_lose_their_secrets(caplog):
    config = consumer_config(Settings(kafka={"sasl.password": "hunter2", "sasl.username": "alice"}))
    config["logger"].log(logging.ERROR, "%s [%s] %s", "FAIL", "client", "alice sent hunter2")
    assert [record.fields for record in caplog.records] == [{"detail": "alice sent [redacted]"}]
