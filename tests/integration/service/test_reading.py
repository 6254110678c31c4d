"""Reading to the end never waits for a record that will not come, and never stops short."""

import pytest
from confluent_kafka import Producer, TopicPartition

from tests.integration.service.topics import compact, open_transaction
from tests.integration.waiting import DEADLINE_S
from worker.errors import UserError
from worker.kafka import connect
from worker.kafka.config import producer_config
from worker.kafka.reading import offsets_at, read_committed


@pytest.fixture
def topic(kafka):
    name = kafka.settings().state_topic
    kafka.create_topic(name, 1, {"cleanup.policy": "compact"})
    return name


@pytest.fixture
def read(kafka):
    settings = kafka.settings()
    admin = connect(settings)

    def read(topic, **options):
        return [m.value() for _, batch in read_committed(admin, settings, topic, **options) for m in batch]

    return read


def keyed(*values):
    return [{"key": value, "value": value} for value in values]


def test_an_empty_log_ends_at_once(read, topic):
    assert read(topic) == []


def test_a_log_with_only_offset_zero_is_read(kafka, read, topic):
    kafka.send(topic, keyed(b"a"))
    assert read(topic) == [b"a"]


def test_a_log_may_end_in_a_marker(kafka, read, topic):
    open_transaction(kafka, topic, value=b"a").commit_transaction(DEADLINE_S)
    assert read(topic) == [b"a"]


def test_a_log_may_end_in_an_abort_or_hold_nothing_else(kafka, read, topic):
    open_transaction(kafka, topic).abort_transaction(DEADLINE_S)
    assert read(topic) == []
    kafka.send(topic, keyed(b"a"))
    open_transaction(kafka, topic).abort_transaction(DEADLINE_S)
    assert read(topic) == [b"a"]


def test_a_range_may_end_in_a_compacted_gap(kafka, read, topic):
    kafka.send(topic, [*keyed(b"a", b"b"), {"key": b"b", "value": None}])
    compact(kafka, topic)
    assert read(topic) == read(topic, end={0: 3}) == [b"a"]


def test_a_record_behind_an_open_transaction_is_waited_for(kafka, read, topic):
    stranger = open_transaction(kafka, topic)
    kafka.send(topic, keyed(b"a"))
    polls = iter(range(10**6))
    assert read(topic, tick=lambda: next(polls) == 10 and stranger.abort_transaction(DEADLINE_S)) == [b"a"]


def test_what_arrives_meanwhile_is_left_unread(kafka, read, topic):
    kafka.send(topic, keyed(b"a"))
    assert read(topic, tick=lambda: kafka.send(topic, keyed(b"late"))) == [b"a"]


def test_a_range_is_kept_within_what_the_log_holds(kafka, read, settings):
    topic = settings.alerts_topic
    kafka.send(topic, [b"0", b"1", b"2", b"3"])
    assert read(topic, start={0: 1}, end={0: 3}) == [b"1", b"2"]
    [deleted] = kafka.admin.delete_records([TopicPartition(topic, 0, 2)]).values()
    deleted.result(DEADLINE_S)
    assert read(topic, start={0: 0}, end={0: 99}) == [b"2", b"3"]
    assert read(topic, start={0: 99}) == []


def test_a_time_becomes_the_first_offset_from_then_on(kafka, topic):
    settings = kafka.settings()
    kafka.send(topic, [{"key": b"%d" % time, "timestamp": time} for time in (1000, 2000, 3000)])
    admin = connect(settings)
    assert [offsets_at(admin, settings, topic, [0], time)[0] for time in (1, 1500, 3000, 9000)] == [
        0,
        1,
        2,
        3,
    ]


def test_a_missing_topic_names_the_fix(kafka, read):
    with pytest.raises(UserError, match="cdm topics create"):
        read(kafka.settings().samples_topic)


def test_keys_land_where_javas_partitioner_puts_them(kafka):
    # Hashes from Apache Kafka's own test of Utils.murmur2.
    hashes = {
        b"21": -973932308,
        b"foobar": -790332482,
        b"abc": 479470107,
        b"a-little-bit-long-string": -985981536,
    }
    settings = kafka.settings()
    kafka.create_topic(settings.samples_topic, 7)
    producer = Producer(producer_config(settings))
    for key in hashes:
        producer.produce(settings.samples_topic, b"", key)
    assert producer.flush(DEADLINE_S) == 0
    landed = {message.key(): message.partition() for message in kafka.read(settings.samples_topic)}
    assert landed == {key: (value & 0x7FFFFFFF) % 7 for key, value in hashes.items()}
