"""Passes a consumer's rebalance callbacks to the holder of its partitions, and closes the consumer safely."""

import time
from collections.abc import Callable
from typing import Protocol

from confluent_kafka import Consumer, KafkaError, KafkaException, TopicPartition

from worker.kafka import deadlines

# Longer than the 5 s that the client gives a request to leave the group.
_LEAVE_S = 6
_ASK_S = 0.02


class PartitionHolder(Protocol):
    """Is told the numbers of the partitions that each rebalance gives or takes."""

    def assigned(self, numbers: list[int]) -> None: ...
    def revoked(self, numbers: list[int]) -> None: ...
    def lost(self, numbers: list[int]) -> None: ...


class Listener:
    def __init__(self, holder: PartitionHolder) -> None:
        self._holder = holder
        self._failure: Exception | None = None
        self._closing = self._released = False

    def subscribe(self, consumer: Consumer, topic: str) -> None:
        consumer.subscribe([topic], on_assign=self.on_assign, on_revoke=self.on_revoke, on_lost=self.on_lost)

    def close(self, consumer: Consumer) -> None:
        """Leaves the group and closes the consumer. The holder gets no more callbacks."""
        self._closing = True
        deadlines.close(consumer)

    def on_assign(self, consumer: Consumer, places: list[TopicPartition]) -> None:
        self._delegate(self._holder.assigned, consumer, places)

    def on_revoke(self, consumer: Consumer, places: list[TopicPartition]) -> None:
        self._delegate(self._holder.revoked, consumer, places)

    def on_lost(self, consumer: Consumer, places: list[TopicPartition]) -> None:
        self._delegate(self._holder.lost, consumer, places)

    def raise_failure(self) -> None:
        """Raises the holder's exception, if any. Raised in the callback, it would cut the rebalance short."""
        failure, self._failure = self._failure, None
        if failure:
            raise failure

    def _delegate(
        self, handle: Callable[[list[int]], None], consumer: Consumer, places: list[TopicPartition]
    ) -> None:
        if self._closing:
            if self._released:
                _wait_until_out(consumer)
            self._released = True
            return
        try:
            handle(sorted(place.partition for place in places))
        except Exception as error:
            self._failure = self._failure or error


def _wait_until_out(consumer: Consumer) -> None:
    """Waits until the consumer has left its group, which avoids a deadlock in `close`.

    If a rebalance is pending, `close` calls back twice, and the membership begins to end after the first
    call. confluent-kafka follows each callback with a request about the group, and waits for the answer while
    it holds the GIL. librdkafka never answers a request that is queued while the membership ends, but fails
    it at once afterwards. So the second callback must not return before then.
    """
    end = time.monotonic() + _LEAVE_S
    while time.monotonic() < end:
        try:
            consumer.committed([], _ASK_S)  # the one such request with a time-out that frees the GIL
        except KafkaException as failure:
            if failure.args[0].code() == KafkaError._DESTROY:
                return
        time.sleep(_ASK_S)
