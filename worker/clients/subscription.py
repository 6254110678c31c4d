"""Hands each alert to one member of a consumer group, and commits it once it is dealt with."""

import contextlib
import threading
from collections import deque
from collections.abc import Callable

from confluent_kafka import Consumer, KafkaException, Message, TopicPartition
from confluent_kafka.admin import AdminClient

from worker.clients import Notify
from worker.clients.alerts import POLL_S, alert_in, raise_if_lasting
from worker.clients.job import Command, Job
from worker.errors import UserError
from worker.kafka import connect
from worker.kafka.config import consumer_config
from worker.kafka.connection import new_client
from worker.kafka.errors import translated
from worker.kafka.reading import first_offsets, partitions_of, read_committed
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
        self._last_done: bytes | None = None
        self._ends: dict[int, int] | None = None  # None when following
        self._paused = False
        self._failure: UserError | None = None
        # A new group starts with the oldest alert: one raised before its first start still needs its job.
        config = consumer_config(settings, group_id=group, auto_offset_reset="earliest")
        self._consumer = new_client(Consumer, _DEFAULTS | config, settings)

    def run(self, stop: threading.Event, *, follow: bool) -> None:
        """Until `stop` is set or, without `follow`, until the alerts that exist now are dealt with."""
        settings = self._settings
        with translated(settings, f"subscribe to topic {self._topic}"), contextlib.closing(self._consumer):
            admin = connect(settings)
            partitions = partitions_of(admin, settings, self._topic)
            if not follow:
                self._ends = self._ends_of_backlog(admin, partitions)
            if self._ends == {}:
                return
            self._consumer.subscribe([self._topic], on_revoke=self._revoked, on_lost=self._lost)
            if follow:
                self._notify(f"waiting for alerts on {self._topic}; Ctrl-C stops")
            while not stop.is_set() and not self._finished(admin):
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
            if record.value() == self._last_done:  # back again, as its commit was lost
                return self._done()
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
        self._last_done = record.value()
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
        if error := record.error():
            return raise_if_lasting(error, self._settings)
        if self._ends is None or (record.offset() or 0) < self._ends.get(record.partition() or 0, 0):
            self._waiting.append(record)
        if len(self._waiting) >= _MOST_WAITING:
            self._consumer.pause(self._consumer.assignment())
            self._paused = True

    def _ends_of_backlog(self, admin: AdminClient, partitions: list[int]) -> dict[int, int]:
        """Just past each partition's last record. No commit reaches the log's end, a transaction's marker."""
        start = self._group_offsets(admin, partitions)
        runs = read_committed(admin, self._settings, self._topic, partitions, start=start)
        return {partition: (run[-1].offset() or 0) + 1 for partition, run in runs}

    def _finished(self, admin: AdminClient) -> bool:
        """Asks the group, as this member's own share may be empty for now and grow later."""
        if self._ends is None or self._waiting or self._uncommitted:
            return False
        offsets = self._group_offsets(admin, list(self._ends))
        return all(offsets[partition] >= end for partition, end in self._ends.items())

    def _group_offsets(self, admin: AdminClient, partitions: list[int]) -> dict[int, int]:
        first = first_offsets(admin, self._settings, self._topic, partitions)
        places = [TopicPartition(self._topic, partition) for partition in partitions]
        committed = self._consumer.committed(places, self._settings.broker_timeout_s)
        return {place.partition: max(place.offset, first[place.partition]) for place in committed}

    def _revoked(self, _consumer: Consumer, places: list[TopicPartition]) -> None:
        """The next owner would run the same job again, so it waits for this one's end and commit."""
        self._give_up({place.partition for place in places}, still_owned=True)

    def _lost(self, _consumer: Consumer, places: list[TopicPartition]) -> None:
        self._give_up({place.partition for place in places}, still_owned=False)

    def _give_up(self, partitions: set[int], *, still_owned: bool) -> None:
        try:
            if self._job and self._waiting[0].partition() in partitions:
                self._notify("waiting for the running job before handing over its partition")
                self._finish_job()
                self._job = None
            if partitions & self._uncommitted.keys() and not (still_owned and self._commit()):
                self._notify("the last alert could not be committed, so another member may get it again")
        except UserError as error:
            self._job, self._failure = None, error  # raising here would leave the rebalance half done
        self._waiting = deque(record for record in self._waiting if record.partition() not in partitions)
        self._uncommitted = {p: offset for p, offset in self._uncommitted.items() if p not in partitions}
