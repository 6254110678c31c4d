"""No key, header or timestamp can crash a reader, or change what the samples mean."""

import pytest

from tests.integration.records.librdkafka import send_raw
from tests.worker.streams import detections, lists, run, shifting_rows
from worker.processor import Processor
from worker.records.record import all_headers, headers_of
from worker.settings import Settings
from worker.state import Checkpointer
from worker.wire.control import CONTROL_HEADER, encode_reset

LATIN = "r\xe9gion".encode("latin-1")
HEADERS = [[], [(LATIN, b"x")], [(b"a", None), (LATIN, None), (b"\xff", b"1"), (b"", b"2")]]
SOUND = [[], [], [("a", None), ("", b"2")]]
VALUES = lists(shifting_rows())


@pytest.fixture(scope="module")
def topic(kafka):
    name = kafka.settings().samples_topic
    unchecked = {"message.timestamp.after.max.ms": str(2**63 - 1), "retention.ms": "-1"}
    kafka.create_topic(name, config=unchecked)
    times = [1, 2**62, 1_700_000_000_000_000_000, -5]
    records = [(value, b"\xff\x00", times[i % 4], HEADERS[i % 3]) for i, value in enumerate(VALUES)]
    reset = (encode_reset("x"), b"x", 1, [(LATIN, b"x"), (CONTROL_HEADER.encode(), b"")])
    send_raw(kafka.bootstrap, name, [*records, reset])
    return name


@pytest.mark.parametrize("read", [all_headers, lambda messages: [headers_of(m) for m in messages]])
def test_a_name_that_is_not_utf8_costs_only_its_own_header_however_often_it_is_read(kafka, topic, read):
    messages = kafka.read(topic)[:-1]
    expected = SOUND * (len(VALUES) // 3)
    for found in (read(messages), read(messages), [message.headers() for message in messages]):
        assert [list(headers or ()) for headers in found] == expected


def test_the_samples_and_the_reset_count_as_ever(kafka, topic):
    settings, messages = Settings(arl0=1000), kafka.read(topic)
    for _ in range(2):
        processor = Processor(settings, 0)
        output = processor.process(messages)
        assert detections(output) == detections(run(settings, VALUES)[1]) != []
        assert (output.dead_letters, processor.status()[0].progress) == ([], 0)
        assert Checkpointer(processor, "source").changes()
