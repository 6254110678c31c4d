import pytest
from confluent_kafka import Message

from worker.kafka.batching import FIRST_BATCH_SIZE, next_batch_size


@pytest.mark.parametrize(
    ("value", "settled"), [(None, 10_000), (b"x" * 2**17, 8), (b"x" * 2**21, 1)], ids=range(3)
)
def test_a_batch_settles_at_a_megabyte_and_never_at_nothing(value, settled):
    size = FIRST_BATCH_SIZE
    for _ in range(20):
        size = next_batch_size(size, [Message(value=value)] * 3)
    assert size == settled


def test_a_few_small_records_do_not_open_the_gate_to_many_large_ones():
    assert next_batch_size(8, [Message(value=b"x")]) == 16
    assert next_batch_size(8, []) == 8
