"""Hands each alert to one member of a consumer group, and commits it once it is dealt with."""

import contextlib
import threading
from collections import deque
from collections.abc import Callable

from confluent_kafka import Consumer, KafkaError, KafkaException, Message, TopicPartition

from worker.clients import Notify
from worker.clients.alerts import POLL_S, alert_in, raise_if_lasting
from worker.clients.job import Command, Job
from worker.errors import UserError
from worker.kafka import connect
from worker.kafka.config import consumer_config
from worker.kafka.connection import new_client
from worker.kafka.errors import translated
from worker.kafka.reading import end_offsets, partitions_of
from worker.settings import Settings
from worker.wire.alerts import Alert

_MOST_WAITING = 1000
# A rebalance waits this long for a running job. It is the most that the client allows.
_DEFAULTS = {"max.poll.interval.ms": 24 * 3600 * 1000}


class Subscription:
    """Polls all the while, so a job may take any time. Jobs run one at a time, in each partition's order."""

    def __init__(
        self,
        settings: Settings,
        group: str,
        command: Command | None,
        show: Callable[[Alert], None],
        notify: Notify,
    ) -> None:
        if not group.strip() or group == settings.group_id:
            raise UserError(f"--group needs a name of its own, not the workers' ({settings.group_id})")
        self._settings, self._command, self._show, self._notify = settings, command, show, notify
        self._topic = settings.alerts_topic
        self._waiting: deque[Message] = deque()
        self._job: Job | None = None  # for the first waiting record
        self._uncommitted: dict[int, int] = {}
        self._fetched: dict[int, int] | None = None  # by assigned partition; None until the group is joined
        self._ends: dict[int, int] | None = None
        self._paused = False
        self._failure: UserError | None = None
        # A new group starts with the oldest alert: one raised before its first start still needs its job.
        config = consumer_config(
            settings, group_id=group, auto_offset_reset="earliest", enable_partition_eof=True
        )
        self._consumer = new_client(Consumer, _DEFAULTS | config, settings)

    def run(self, stop: threading.Event, *, follow: bool) -> None:
        """Until `stop` is set or, without `follow`, until the alerts that exist now are dealt with."""
        settings = self._settings
        with translated(settings, f"subscribe to topic {self._topic}"), contextlib.closing(self._consumer):
            admin = connect(settings)
            partitions = partitions_of(admin, settings, self._topic)
            if not follow:
                self._ends = end_offsets(admin, settings, self._topic, partitions)
            self._consumer.subscribe(
                [self._topic], on_assign=self._assigned, on_revoke=self._revoked, on_lost=self._lost
            )
            if follow:
                self._notify(f"waiting for alerts on {self._topic}; Ctrl-C stops")
            while not stop.is_set() and not self._finished():
                self._step()
            self._finish_job()
            if not self._commit():
                raise UserError("the last alert was dealt with, but not committed: it will come again")

    def _step(self) -> None:
        committed = self._commit()
        if self._waiting and committed:
            self._advance()
        self._poll(0 if self._waiting and committed else POLL_S)
        if self._failure:
            raise self._failure

    def _advance(self) -> None:
        if self._job is None:
            record = self._waiting[0]
            alert = alert_in(record, self._notify)
            if alert is not None:
                self._show(alert)
            if alert is None or self._command is None:
                return self._done()
            self._job = Job(self._command, record.value() or b"", f"alert {alert.id}", self._notify)
        self._job.advance(POLL_S)
        if self._job.succeeded:
            self._done()

    def _finish_job(self) -> None:
        """Lets a running attempt end, but starts no other."""
        if self._job:
            self._job.finish_attempt()
            if self._job.succeeded:
                self._done()

    def _done(self) -> None:
        record, self._job = self._waiting.popleft(), None
        self._uncommitted[record.partition() or 0] = (record.offset() or 0) + 1

    def _commit(self) -> bool:
        """False if it must be tried again, as during a rebalance or while the broker is away."""
        offsets = [TopicPartition(self._topic, *place) for place in self._uncommitted.items()]
        try:
            for place in self._consumer.commit(offsets=offsets, asynchronous=False) if offsets else ():
                if place.error:
                    raise KafkaException(place.error)
        except KafkaException as error:
            raise_if_lasting(error.args[0], self._settings)
            return False
        self._uncommitted.clear()
        return True

    def _poll(self, seconds: float) -> None:
        if self._paused and not self._waiting:
            self._consumer.resume(self._consumer.assignment())
            self._paused = False
        record = self._consumer.poll(seconds)
        if record is None:
            return
        error, partition, offset = record.error(), record.partition() or 0, record.offset() or 0
        if error is not None and error.code() != KafkaError._PARTITION_EOF:
            return raise_if_lasting(error, self._settings)
        if self._fetched is not None and partition in self._fetched:
            self._fetched[partition] = offset + (error is None)
        if error is None and (self._ends is None or offset < self._ends.get(partition, 0)):
            self._waiting.append(record)
        if len(self._waiting) >= _MOST_WAITING:
            self._consumer.pause(self._consumer.assignment())
            self._paused = True

    def _finished(self) -> bool:
        if self._ends is None or self._fetched is None or self._waiting or self._uncommitted:
            return False
        return all(offset >= self._ends.get(partition, 0) for partition, offset in self._fetched.items())

    def _assigned(self, _consumer: Consumer, places: list[TopicPartition]) -> None:
        self._fetched = (self._fetched or {}) | {place.partition: 0 for place in places}

    def _revoked(self, _consumer: Consumer, places: list[TopicPartition]) -> None:
        """The next owner would run the same job again, so it waits for this one's end and commit."""
        try:
            if self._runs_job_of(places):
                self._finish_job()
            self._commit()
        except UserError as error:
            self._failure = error  # raising here would leave the rebalance half done
        self._drop(places)

    def _lost(self, _consumer: Consumer, places: list[TopicPartition]) -> None:
        if self._runs_job_of(places) or self._uncommitted:
            self._notify("the group gave up on this member, so the alert in hand may come again")
        self._revoked(_consumer, places)
        self._fetched = None

    def _runs_job_of(self, places: list[TopicPartition]) -> bool:
        return self._job is not None and self._waiting[0].partition() in {p.partition for p in places}

    def _drop(self, places: list[TopicPartition]) -> None:
        if self._runs_job_of(places):
            self._job = None
        gone = {place.partition for place in places}
        self._waiting = deque(record for record in self._waiting if record.partition() not in gone)
        self._uncommitted = {p: offset for p, offset in self._uncommitted.items() if p not in gone}
        self._fetched = {p: offset for p, offset in (self._fetched or {}).items() if p not in gone}
