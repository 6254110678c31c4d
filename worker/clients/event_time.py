"""Decides whether a table's times can be its records' timestamps."""

import dataclasses
import time

from worker.clients import Notify
from worker.clients.topic_limits import TopicLimits
from worker.tables import Batch


class EventTime:
    """Once one time is unsafe all later ones are dropped too, so that the two clocks do not alternate."""

    def __init__(self, limits: TopicLimits, notify: Notify) -> None:
        self._limits, self._notify = limits, notify
        self._dropped = False

    def vetted(self, batch: Batch) -> Batch:
        """`batch`, less its timestamps if they are unsafe."""
        if batch.timestamps is None or not len(batch.timestamps):
            return batch
        if not self._dropped and (risk := self._risk(batch.timestamps.min(), batch.timestamps.max())):
            self._dropped = True
            self._notify(f"records are stamped with the time of sending, not the table's: {risk}")
        return dataclasses.replace(batch, timestamps=None) if self._dropped else batch

    def _risk(self, first: int, last: int) -> str | None:
        now, limits = 1000 * time.time(), self._limits
        if limits.oldest_ms is None:
            return "the topic's retention is unknown, as its configuration cannot be read"
        if first <= 0:
            return "Kafka has no timestamps before 1970"
        if now - first > limits.oldest_ms:
            return (
                "it has times so old that Kafka would soon delete the records, or refuse them "
                "(the topic's retention.ms and message.timestamp.before.max.ms)"
            )
        if last - now > limits.ahead_ms:
            return "it has times in the future, which Kafka would refuse (message.timestamp.after.max.ms)"
        return None
