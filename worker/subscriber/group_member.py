"""A subscriber's Kafka consumer: joins the group, fetches alerts and commits their offsets."""

import math
import time
from collections.abc import Callable, Iterable
from typing import Any

from confluent_kafka import Consumer, KafkaError, KafkaException, Message, TopicPartition

from worker.clients import Notify
from worker.kafka.config import consumer_config
from worker.kafka.connection import new_client
from worker.kafka.deadlines import call
from worker.kafka.errors import Overdue
from worker.kafka.membership import is_member
from worker.runtime.health import Stopped
from worker.runtime.listener import Listener
from worker.settings import Settings
from worker.subscriber.alerts_topic import raise_if_lasting

NOT_COMMITTED = "the last alert could not be committed, so another member may get it again"
# A rebalance waits this long for a running job. A day is the most that librdkafka allows.
_DEFAULTS = {"max.poll.interval.ms": 24 * 3600 * 1000}
_DEFAULT_SESSION_MS = 45_000
_ASK_AGAIN_S = 0.2
_RENEW_EVERY_S = 600
# Under the KIP-848 protocol, a member that gets no partition receives no assignment at all. After this long
# without one, a member assumes that it is a spare.
_SPARE_AFTER_S = 10


class GroupMember:
    """One consumer in the subscribers' group. After a call to the broker times out, it stops committing."""

    def __init__(
        self, settings: Settings, group: str, release: Callable[[set[int], bool], None], notify: Notify
    ) -> None:
        """`release` is called with the partitions that are taken away, and whether they can still commit."""
        self.reached: dict[int, int] = {}
        """For each assigned partition, the offset up to which records have been fetched."""
        self.paused = False
        self.commit_failure: str | None = None
        self._settings, self._group, self._release = settings, group, release
        self._topic, self._notify = settings.alerts_topic, notify
        self._renew_at = math.inf
        self._renewed = self._call_abandoned = self._last_commit_pending = False
        self._joined_at: float | None = None
        self._listener = Listener(self)
        # A new group starts with the oldest alert, because alerts from before its first start need jobs too.
        config = consumer_config(
            settings, group_id=group, auto_offset_reset="earliest", enable_partition_eof=True
        )
        self.join_s = 15 + float(config.get("session.timeout.ms", _DEFAULT_SESSION_MS)) / 1000
        """How long joining may take: a rebalance waits out the session of a member that was killed."""
        self.consumer = new_client(Consumer, _DEFAULTS | config | {"on_commit": self._on_commit}, settings)

    @property
    def has_renewed(self) -> bool:
        """Whether `renew_offsets` has succeeded, or this member is a spare and has no offsets to renew."""
        spare = self._joined_at is not None and time.monotonic() - self._joined_at > _SPARE_AFTER_S
        return self._renewed or (spare and not self.reached)

    def join(self) -> None:
        self._listener.subscribe(self.consumer, self._topic)

    def assigned(self, numbers: list[int]) -> None:
        self.reached |= dict.fromkeys(numbers, 0)
        self._renew_at = 0

    def revoked(self, numbers: list[int]) -> None:
        self._leaving(set(numbers), still_owned=True)

    def lost(self, numbers: list[int]) -> None:
        self._leaving(set(numbers), still_owned=False)

    def poll(self, seconds: float) -> Message | None:
        message = self.consumer.poll(seconds)
        self._listener.raise_failure()
        self._joined_at = (self._joined_at or time.monotonic()) if is_member(self.consumer) else None
        if message is None:
            return None
        error, partition, offset = message.error(), message.partition() or 0, message.offset() or 0
        if error and error.code() != KafkaError._PARTITION_EOF:
            raise_if_lasting(error, self._settings)
        elif partition in self.reached:
            self.reached[partition] = offset if error else offset + 1
        return None if error else message

    def pause(self, paused: bool) -> None:
        if paused or self.paused:  # repeated on every call, as newly assigned partitions start unpaused
            (self.consumer.pause if paused else self.consumer.resume)(self._places(self.reached))
        self.paused = paused

    def commit(self, offsets: dict[int, int]) -> bool:
        """Returns False if the commit must be retried, as during a rebalance or a broker outage."""
        if not offsets:
            return True
        if self._call_abandoned:
            return False
        places = self._at(offsets)
        try:
            for place in self._call("commit", self.consumer.commit, offsets=places, asynchronous=False):
                if place.error:
                    raise KafkaException(place.error)
        except KafkaException as error:
            raise_if_lasting(error.args[0], self._settings)
            self.commit_failure = error.args[0].name()
            return False
        self.commit_failure = None
        return True

    def commit_before_leaving(self, offsets: dict[int, int]) -> None:
        """Commits asynchronously from within a rebalance callback.

        `commit` cannot be used there: it calls the client from another thread, which would wait for ever.
        librdkafka keeps the partitions until the broker has answered this commit.
        """
        self._last_commit_pending = True
        self.consumer.commit(offsets=self._at(offsets), asynchronous=True)

    def committed(self, partitions: Iterable[int]) -> dict[int, int]:
        """The group's committed offsets. Partitions that have none are left out."""
        places, timeout = self._places(partitions), self._settings.broker_timeout_s
        give_up_at = time.monotonic() + timeout
        while True:
            try:
                found = self._call("offsets", self.consumer.committed, places, timeout) if places else []
                return {place.partition: place.offset for place in found if place.offset >= 0}
            except KafkaException as failure:
                # A broker answers so for a moment when it has just started, or the group has just moved.
                if failure.args[0].code() != KafkaError.NOT_COORDINATOR or time.monotonic() > give_up_at:
                    raise
                time.sleep(_ASK_AGAIN_S)

    def renew_offsets(self) -> None:
        """Commits the group's current offsets again, so that they do not expire and old jobs run twice.

        By default Kafka drops an empty group's offsets a week after its last member left or, under the
        KIP-848 protocol, a week after the last commit. So a subscriber must both join and commit.
        """
        if time.monotonic() < self._renew_at:
            return
        try:
            if self.commit(self.committed(self.reached)):
                self._renewed, self._renew_at = True, time.monotonic() + _RENEW_EVERY_S
        except KafkaException as error:
            raise_if_lasting(error.args[0], self._settings)

    def close(self) -> None:
        self._listener.close(self.consumer)

    def _call(self, noun: str, method: Callable[..., Any], *args: Any, **kwargs: Any) -> list[TopicPartition]:
        what, timeout = f"the {noun} of group {self._group}", self._settings.broker_timeout_s
        try:
            return list(call(what, timeout, method, *args, **kwargs))
        except (Overdue, Stopped):
            self._call_abandoned = True
            raise

    def _on_commit(self, error: KafkaError | None, places: list[TopicPartition]) -> None:
        if self._last_commit_pending and (error or any(place.error for place in places)):
            self._notify(NOT_COMMITTED)
        self._last_commit_pending = False

    def _leaving(self, partitions: set[int], *, still_owned: bool) -> None:
        if self._call_abandoned:
            return
        try:
            self._release(partitions, still_owned)
            if self.paused:  # otherwise they would still be paused when they are assigned again
                self.consumer.resume(self._places(partitions))
        finally:
            self.reached = {p: offset for p, offset in self.reached.items() if p not in partitions}

    def _places(self, partitions: Iterable[int]) -> list[TopicPartition]:
        return [TopicPartition(self._topic, partition) for partition in partitions]

    def _at(self, offsets: dict[int, int]) -> list[TopicPartition]:
        return [TopicPartition(self._topic, *place) for place in offsets.items()]
