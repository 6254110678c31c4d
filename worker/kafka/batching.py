"""How many records to ask a consumer for at once."""

from confluent_kafka import Message

FIRST_BATCH_SIZE = 16
_MOST_RECORDS = 10_000
# Small enough to be processed while still in the cache, and for malloc to reuse its pages. It also bounds
# the memory of a batch of large records, which the client limits only by their number.
_BATCH_BYTES = 2**20


def next_batch_size(size: int, records: list[Message]) -> int:
    """About a megabyte of records like these. It grows by steps, as a few small ones prove little."""
    if not records:
        return size
    sample = records[:: 1 + len(records) // 16]
    mean_bytes = sum(map(len, sample)) // len(sample)
    return min(1 + _BATCH_BYTES // (1 + mean_bytes), 2 * size, _MOST_RECORDS)
