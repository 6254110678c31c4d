"""A subscriber's consumer: its place in the group, and the group's offsets."""

import math
import time
from collections.abc import Callable, Iterable
from typing import Any

from confluent_kafka import Consumer, KafkaError, KafkaException, Message, TopicPartition

from worker.clients import Notify
from worker.clients.alerts import raise_if_lasting
from worker.kafka.config import consumer_config
from worker.kafka.connection import new_client
from worker.kafka.deadlines import call
from worker.kafka.errors import Overdue
from worker.kafka.membership import is_member
from worker.service.health import Stopped
from worker.service.listener import Listener
from worker.settings import Settings

NOT_COMMITTED = "the last alert could not be committed, so another member may get it again"
# A rebalance waits this long for a running job. It is the most that the client allows.
_DEFAULTS = {"max.poll.interval.ms": 24 * 3600 * 1000}
_CLIENTS_SESSION_MS = 45_000
_RENEW_EVERY_S = 600
# The newer protocol never tells a spare member that it has got nothing.
_SPARE_AFTER_S = 10


class GroupMember:
    """Once a call has been given up, it commits no more."""

    def __init__(
        self, settings: Settings, group: str, give_up: Callable[[set[int], bool], None], notify: Notify
    ) -> None:
        """`give_up` is told which partitions leave, and whether their offsets can still be committed."""
        self.reached: dict[int, int] = {}
        """For each partition that it holds, the offset up to which it has fetched."""
        self.paused = False
        self.commit_failure: str | None = None
        self._settings, self._group, self._give_up = settings, group, give_up
        self._topic, self._notify = settings.alerts_topic, notify
        self._renew_at = math.inf
        self._renewed = self._spent = self._parting = False
        self._joined_at: float | None = None
        self._listener = Listener(self)
        # A new group starts with the oldest alert: one raised before its first start still needs its job.
        config = consumer_config(
            settings, group_id=group, auto_offset_reset="earliest", enable_partition_eof=True
        )
        self.join_s = 15 + float(config.get("session.timeout.ms", _CLIENTS_SESSION_MS)) / 1000
        """How long joining may take: a rebalance waits out the session of a member that was killed."""
        self.consumer = new_client(Consumer, _DEFAULTS | config | {"on_commit": self._on_commit}, settings)

    @property
    def has_renewed(self) -> bool:
        """Whether it has done its part to keep the group's offsets from expiring."""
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
        if paused or self.paused:  # again and again, as new partitions start unpaused
            (self.consumer.pause if paused else self.consumer.resume)(self._places(self.reached))
        self.paused = paused

    def commit(self, offsets: dict[int, int]) -> bool:
        """False if it must be tried again, as during a rebalance or while the broker is away."""
        if not offsets:
            return True
        if self._spent:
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
        """Within a rebalance callback, where a call from any other thread would wait for ever.

        The client holds on to the partitions until this commit is answered.
        """
        self._parting = True
        self.consumer.commit(offsets=self._at(offsets), asynchronous=True)

    def committed(self, partitions: Iterable[int]) -> dict[int, int]:
        """The group's offsets, where it has any."""
        places, timeout = self._places(partitions), self._settings.broker_timeout_s
        found = self._call("offsets", self.consumer.committed, places, timeout) if places else []
        return {place.partition: place.offset for place in found if place.offset >= 0}

    def renew_offsets(self) -> None:
        """Commits them as they are, since a group that has lost them runs its jobs again.

        By default an empty group does so a week after its last member left or, under the newer protocol,
        a week after the commit. So it takes both joining and committing to keep them.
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
            self._spent = True
            raise

    def _on_commit(self, error: KafkaError | None, places: list[TopicPartition]) -> None:
        if self._parting and (error or any(place.error for place in places)):
            self._notify(NOT_COMMITTED)
        self._parting = False

    def _leaving(self, partitions: set[int], *, still_owned: bool) -> None:
        if self._spent:
            return
        try:
            self._give_up(partitions, still_owned)
            if self.paused:  # or they would come back paused
                self.consumer.resume(self._places(partitions))
        finally:
            self.reached = {p: offset for p, offset in self.reached.items() if p not in partitions}

    def _places(self, partitions: Iterable[int]) -> list[TopicPartition]:
        return [TopicPartition(self._topic, partition) for partition in partitions]

    def _at(self, offsets: dict[int, int]) -> list[TopicPartition]:
        return [TopicPartition(self._topic, *place) for place in offsets.items()]
