"""Decides whether a table's times can be its records' timestamps."""

import time

from cdm.arrays import Ints
from worker.clients import Notify
from worker.clients.topic_limits import TopicLimits
from worker.tables import TableBatch


class EventTime:
    """A time is unsafe if Kafka would refuse a record with that timestamp, or delete it before it is read.

    From the first unsafe time on, every record gets the time of sending, so that the two do not alternate.
    """

    def __init__(self, limits: TopicLimits, notify: Notify, *, in_field: bool) -> None:
        """`in_field` says that a field of each record holds its time, so the user needs no notice."""
        self._limits, self._notify, self._in_field = limits, notify, in_field
        self._dropped = False

    def stamps(self, batch: TableBatch) -> Ints | None:
        """The timestamps for the batch's records, or None for the time of sending."""
        times = batch.timestamps
        if times is not None and len(times) and not self._dropped:
            risk = self._risk(times.min(), times.max())
            self._dropped = risk is not None
            if risk and not self._in_field:
                self._notify(
                    f"records are stamped with the time of sending, not the table's: {risk}. "
                    "To keep its times, name their column in CDM_TIME_FIELD, here and for the workers"
                )
        return None if self._dropped else times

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
