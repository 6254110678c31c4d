"""How many records to ask a consumer for at once."""

from confluent_kafka import Message

FIRST_BATCH_SIZE = 16
_MOST_RECORDS = 10_000
# A batch of this size is processed while still in the CPU's cache, and malloc reuses its pages. The limit
# also bounds memory, since the client limits a batch only by its number of records.
BATCH_BYTES = 2**20


def next_batch_size(size: int, records: list[Message], batch_bytes: int = BATCH_BYTES) -> int:
    """How many records like these make `batch_bytes`, at most twice `size`: later ones may be larger."""
    if not records:
        return size
    sample = records[:: 1 + len(records) // 16]
    mean_bytes = sum(map(len, sample)) // len(sample)
    return min(1 + batch_bytes // (1 + mean_bytes), 2 * size, _MOST_RECORDS)
