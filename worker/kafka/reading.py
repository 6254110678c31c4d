"""Reads the committed records of a topic, up to the end seen at the start, without joining a group."""

import contextlib
import itertools
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Self

from confluent_kafka import Consumer, IsolationLevel, KafkaError, Message, TopicPartition
from confluent_kafka.admin import AdminClient, OffsetSpec  # type: ignore[attr-defined]

from worker.kafka.batching import FIRST_BATCH_SIZE, next_batch_size
from worker.kafka.config import consumer_config
from worker.kafka.connection import new_client
from worker.kafka.deadlines import Wait, call, closing, result
from worker.kafka.errors import is_lasting, is_missing_topic, translated, user_error
from worker.settings import Settings

HANGING = "if it stays, see 'A hanging transaction' in docs/operations.md"
_POLL_S = 0.05
_EXPLAIN_AFTER_S = 2
# How long to wait for another program's transaction: just over the default transaction.max.timeout.ms.
_OTHERS_TRANSACTION_S = 16 * 60
# Group membership properties. A reader drops them, as the user's values may not suit the classic protocol.
_GROUP_PROPERTIES = (
    "group.remote.assignor",
    "group.instance.id",
    "max.poll.interval.ms",
    "session.timeout.ms",
)
# A fetch still returns at least one of the producer's batches, however large that is.
_SMALL_FETCHES = {
    "max_partition_fetch_bytes": 2**16,
    "queued_min_messages": 1,
    "fetch_queue_backoff_ms": 2,
    "fetch_wait_max_ms": 5,
}


def partitions_of(admin: AdminClient, settings: Settings, topic: str) -> list[int]:
    with translated(settings, f"read topic {topic}"):
        timeout = settings.broker_timeout_s
        found = call(f"the partitions of topic {topic}", timeout, admin.list_topics, topic, timeout).topics[
            topic
        ]
    if found.error is not None:
        raise user_error(found.error, settings, f"read topic {topic}")
    return sorted(found.partitions)


def first_offsets(
    admin: AdminClient, settings: Settings, topic: str, partitions: Iterable[int]
) -> dict[int, int]:
    return _offsets(admin, settings, topic, partitions, OffsetSpec.earliest())  # type: ignore[no-untyped-call]


def end_offsets(
    admin: AdminClient, settings: Settings, topic: str, partitions: Iterable[int]
) -> dict[int, int]:
    """The log end offsets. A consumer's high watermark would stop at the oldest open transaction."""
    return _offsets(admin, settings, topic, partitions, OffsetSpec.latest())  # type: ignore[no-untyped-call]


def stable_offsets(
    admin: AdminClient, settings: Settings, topic: str, partitions: Iterable[int]
) -> dict[int, int]:
    """How far committed records can be read: the end, or the start of the oldest open transaction."""
    latest = OffsetSpec.latest()  # type: ignore[no-untyped-call]
    return _offsets(admin, settings, topic, partitions, latest, IsolationLevel.READ_COMMITTED)


def offsets_at(
    admin: AdminClient, settings: Settings, topic: str, partitions: Iterable[int], timestamp_ms: int
) -> dict[int, int]:
    """Each partition's first offset with a Kafka timestamp at or after that time, or else its end."""
    ends = end_offsets(admin, settings, topic, partitions)
    found = _offsets(admin, settings, topic, ends, OffsetSpec.for_timestamp(timestamp_ms))
    return {partition: offset if offset >= 0 else ends[partition] for partition, offset in found.items()}


def _offsets(
    admin: AdminClient,
    settings: Settings,
    topic: str,
    partitions: Iterable[int],
    which: OffsetSpec,
    isolation: IsolationLevel = IsolationLevel.READ_UNCOMMITTED,
) -> dict[int, int]:
    with translated(settings, f"find the offsets of topic {topic}"):
        futures = admin.list_offsets(
            {TopicPartition(topic, partition): which for partition in partitions},
            isolation_level=isolation,
            request_timeout=settings.broker_timeout_s,
        )
        what, timeout = f"the offsets of topic {topic}", settings.broker_timeout_s
        return {place.partition: result(what, timeout, future).offset for place, future in futures.items()}


def by_partition(messages: list[Message]) -> dict[int, list[Message]]:
    """Groups messages by partition. They arrive in long runs of one partition, which are moved whole."""
    groups: dict[int, list[Message]] = {}
    for partition, run in itertools.groupby(messages, Message.partition):
        groups.setdefault(partition or 0, []).extend(run)
    return groups


def split_errors(messages: list[Message]) -> tuple[list[Message], list[tuple[Message, KafkaError]]]:
    """Separates the records from the errors and end-of-partition events that a consumer mixes in."""
    events = [(message, error) for message in filter(Message.error, messages) if (error := message.error())]
    return list(itertools.filterfalse(Message.error, messages)) if events else messages, events


def new_reader(settings: Settings, **own: object) -> Consumer:
    """A consumer for `assign`. It carries the workers' group id, but never joins or commits."""
    own = {"fetch_wait_max_ms": 100} | own
    config = consumer_config(
        settings, enable_partition_eof=True, auto_offset_reset="earliest", group_protocol="classic", **own
    )
    for name in _GROUP_PROPERTIES:
        config.pop(name, None)
    return new_client(Consumer, config, settings)


def read_committed(
    admin: AdminClient,
    settings: Settings,
    topic: str,
    partitions: Iterable[int] | None = None,
    *,
    start: Mapping[int, int] | None = None,
    end: Mapping[int, int] | None = None,
    tick: Callable[[], None] = lambda: None,
) -> Iterator[tuple[int, list[Message]]]:
    """Yields (partition, records), each partition in order, from `start` up to but not including `end`.

    Both default to, and are limited to, what the log holds when reading begins. It waits for an open
    transaction to end, and raises if one hangs. `tick` is called at every poll, and may raise to give up.
    """
    chosen = partitions_of(admin, settings, topic) if partitions is None else list(partitions)
    if not chosen:
        return
    lows, highs = first_offsets(admin, settings, topic, chosen), end_offsets(admin, settings, topic, chosen)
    starts = {p: max(low, (start or {}).get(p, low)) for p, low in lows.items()}
    ends = {p: min(high, (end or {}).get(p, high)) for p, high in highs.items()}
    if ranges := {p: range(starts[p], ends[p]) for p in chosen if starts[p] < ends[p]}:
        with closing(new_reader(settings)) as consumer:
            yield from _read_ranges(consumer, admin, settings, topic, ranges, FIRST_BATCH_SIZE, tick)


class RangeReader:
    """Reads many short ranges of offsets with one consumer, which fetches little beyond each range."""

    def __init__(self, admin: AdminClient, settings: Settings, topic: str) -> None:
        self._admin, self._settings, self._topic = admin, settings, topic

    def __enter__(self) -> Self:
        self._stack = contextlib.ExitStack()
        self._consumer = self._stack.enter_context(closing(new_reader(self._settings, **_SMALL_FETCHES)))
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    def read(self, partition: int, start: int, end: int) -> Iterator[list[Message]]:
        """Yields the committed records from `start` up to but not including `end`, a few at a time.

        The caller may stop early. `end` must not be beyond the end of the log.
        """
        ranges = {partition: range(start, end)} if start < end else {}
        for _, records in _read_ranges(self._consumer, self._admin, self._settings, self._topic, ranges, 1):
            yield records


def _read_ranges(
    consumer: Consumer,
    admin: AdminClient,
    settings: Settings,
    topic: str,
    ranges: Mapping[int, range],
    size: int,
    tick: Callable[[], None] = lambda: None,
) -> Iterator[tuple[int, list[Message]]]:
    """`size` is how many records to ask for at first. It then adapts to their length."""
    unread = {partition: offsets.stop for partition, offsets in ranges.items()}
    reached = {partition: offsets.start for partition, offsets in ranges.items()}
    with translated(settings, f"read topic {topic}"):
        consumer.assign([TopicPartition(topic, *place) for place in reached.items()])
        stall_check = _StallCheck(admin, settings, topic)
        while unread:
            tick()
            remaining = sum(end - max(reached[p], ranges[p].start) for p, end in unread.items())
            records, events = split_errors(consumer.consume(min(size, remaining), _POLL_S))
            size = next_batch_size(size, records)
            yield from _before_the_end(records, unread)
            reached = _reached(consumer, settings, topic, events, unread)
            finished = [partition for partition, end in unread.items() if reached[partition] >= end]
            unread = {partition: end for partition, end in unread.items() if partition not in finished}
            if unread:
                consumer.pause([TopicPartition(topic, partition) for partition in finished])
                stall_check.tick(reached, unread)


class _StallCheck:
    """Finds out why a reader makes no progress, and raises if the stall lasts too long."""

    def __init__(self, admin: AdminClient, settings: Settings, topic: str) -> None:
        self._admin, self._settings, self._topic = admin, settings, topic
        self._reached: dict[int, int] = {}
        self._explain_at: float
        self._patience = max(4 * settings.broker_timeout_s, 30)
        self._begin()

    def tick(self, reached: dict[int, int], ends: dict[int, int]) -> None:
        if reached != self._reached:
            self._reached = reached
            self._begin()
        if self._wait.seconds > self._explain_at:
            self._explain(ends)
            self._explain_at = self._wait.seconds + _EXPLAIN_AFTER_S
        self._wait.tick()

    def _begin(self) -> None:
        self._wait = Wait(f"records of topic {self._topic}", self._patience)
        self._explain_at = _EXPLAIN_AFTER_S

    def _explain(self, ends: dict[int, int]) -> None:
        """Names the open transaction that blocks the reader, if any. Raises if the broker does not answer."""
        settings, topic = self._settings, self._topic
        stable = stable_offsets(self._admin, settings, topic, ends)
        if blocked := [partition for partition in sorted(ends) if stable[partition] < ends[partition]]:
            self._wait.what = open_transaction(topic, blocked[0], stable[blocked[0]])
            if topic not in (settings.state_topic, settings.alerts_topic, settings.dead_letter_topic):
                self._wait.limit = max(self._patience, _OTHERS_TRANSACTION_S)


def open_transaction(topic: str, partition: int, offset: int) -> str:
    """Describes an open transaction, for the message "waiting for …"."""
    return (
        f"the end of an open transaction at offset {offset} of partition {partition} of topic {topic} "
        f"({HANGING})"
    )


def _before_the_end(records: list[Message], ends: dict[int, int]) -> Iterator[tuple[int, list[Message]]]:
    for partition, run in by_partition(records).items():
        end = ends.get(partition, 0)
        while run and (run[-1].offset() or 0) >= end:
            run.pop()
        if run:
            yield partition, run


def _reached(
    reader: Consumer,
    settings: Settings,
    topic: str,
    events: list[tuple[Message, KafkaError]],
    ends: dict[int, int],
) -> dict[int, int]:
    """The offset that the reader has reached in each partition.

    The last record's offset would not do, because transaction markers and compaction leave gaps.
    """
    reached = {at.partition: at.offset for at in reader.position([TopicPartition(topic, p) for p in ends])}
    for message, error in events:
        if error.code() == KafkaError._PARTITION_EOF:
            partition = message.partition() or 0
            reached[partition] = max(reached.get(partition, 0), message.offset() or 0)
        elif error.code() == KafkaError.GROUP_AUTHORIZATION_FAILED:
            pass  # the client looks for its group's coordinator, which reading does not need
        elif is_lasting(error) or is_missing_topic(error):
            raise user_error(error, settings, f"read topic {topic}")
    return reached
