"""Notices a consumer that never joins its group, or has input and does not advance."""

import time

from confluent_kafka import Consumer, TopicPartition

from worker.kafka.config import consumer_config, uses_newer_protocol
from worker.kafka.membership import is_member
from worker.runtime.health import Health
from worker.runtime.recovery import NoCoordinator, StartOver
from worker.runtime.topic_watcher import TopicWatcher
from worker.settings import Settings

JOINING = "joining the consumer group"
_UNREADY_AFTER_S = 5
_START_OVER_AFTER_S = 15
# Time to join, on top of the session time-out for which a rebalance may wait for a dead member.
_JOIN_S = 10
_LONGEST_STEP_S = 1


class ProgressCheck:
    """Times how long a consumer has been outside its group, or stuck in a partition.

    Time is not counted while the polls come back full, or while the brokers are away.
    """

    def __init__(
        self,
        settings: Settings,
        consumer: Consumer,
        health: Health,
        watch: TopicWatcher,
        join_s: float | None = None,
    ) -> None:
        self._consumer, self._health, self._watch = consumer, health, watch
        config = consumer_config(settings)
        self._fetch_wait_s = 2 * float(config.get("fetch.wait.max.ms", 0)) / 1000
        self._join_s = join_s or _JOIN_S + float(config.get("session.timeout.ms", 10_000)) / 1000
        self._suspects = "offsets.topic.replication.factor"
        if uses_newer_protocol(settings):
            self._suspects += ", and that they have group.protocol=consumer, which came with Kafka 4"
        self._clock, self._polled_at = 0.0, time.monotonic()
        self._in_group_at = 0.0
        self._stuck_at: dict[int, tuple[int, float]] = {}

    def polled(self, *, full: bool) -> None:
        """Call it after each poll. `full` says that the poll returned as many records as were asked for."""
        now = time.monotonic()
        if not full and not self._health.broker_problem:
            self._clock += min(now - self._polled_at, _LONGEST_STEP_S)
        self._polled_at = now

    def check(self, positions: dict[int, int], *, joining: bool = False) -> str | None:
        """Why the consumer is not ready, or None. Raises `StartOver` if the problem has lasted too long.

        `positions` has the next offset of each partition that should be advancing, counting end-of-partition
        events. `joining` is for a caller that still awaits its assignment.
        """
        self._watch.follow(positions)
        if joining or not is_member(self._consumer):
            self._stuck_at.clear()
            return self._not_joined()
        self._in_group_at = self._clock
        blocked_by = self._watch.blocked_by  # an open transaction, so starting over would not help
        return self._not_advancing(positions) or (blocked_by and f"waiting for {blocked_by}")

    def _not_joined(self) -> str:
        seconds = self._clock - self._in_group_at
        advice = f"unless a member is holding up a rebalance, check the brokers' {self._suspects}"
        if seconds > self._join_s:
            raise NoCoordinator(f"could not join the consumer group in {seconds:.0f} s: {advice}")
        return JOINING if seconds < self._join_s / 2 else f"{JOINING} is slow: {advice}"

    def _not_advancing(self, positions: dict[int, int]) -> str | None:
        ends, before, self._stuck_at = self._watch.ends, self._stuck_at, {}
        for place in self._consumer.position([TopicPartition(self._watch.topic, p) for p in positions]):
            partition, offset = place.partition, max(place.offset, positions[place.partition])
            if offset < ends.get(partition, 0):
                was_at, since = before.get(partition, (-1, 0.0))
                self._stuck_at[partition] = offset, since if was_at == offset else self._clock
        if not self._stuck_at:
            return None
        partition, (offset, since) = min(self._stuck_at.items(), key=lambda item: item[1][1])
        seconds = self._clock - since - self._fetch_wait_s
        problem = f"partition {partition} has input up to offset {ends[partition]}, and stays at {offset}"
        if seconds > _START_OVER_AFTER_S:
            raise StartOver(problem)
        return problem if seconds > _UNREADY_AFTER_S else None
