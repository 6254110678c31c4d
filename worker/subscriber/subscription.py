"""Hands each alert to one member of a consumer group, and commits it once its job has succeeded."""

import contextlib
import threading
import time
from collections.abc import Callable, Collection, Iterator

from confluent_kafka.admin import AdminClient

from cdm.drift import Kind
from worker.clients import Notify
from worker.errors import UserError
from worker.kafka import connect
from worker.kafka.deadlines import Wait, closing, observed, say
from worker.kafka.errors import BrokerAway, MayPass, translated
from worker.kafka.reading import first_offsets, partitions_of, read_committed
from worker.runtime.health import Health, Stopped
from worker.runtime.probes import serving
from worker.runtime.progress import JOINING, ProgressCheck
from worker.runtime.recovery import NoCoordinator, Setbacks, StartOver, keep_running
from worker.runtime.topic_watcher import TopicWatcher
from worker.settings import Settings
from worker.subscriber.alerts_topic import POLL_S
from worker.subscriber.backlog import AlertBatch, Backlog
from worker.subscriber.group_member import NOT_COMMITTED, GroupMember
from worker.subscriber.job import Job, Target
from worker.subscriber.metrics import SubscriberMetrics
from worker.wire.alerts import Alert

_MOST_WAITING = 1000
_LAST_COMMIT_S = 10
_UNREADY_AFTER_S = 2
_PATIENCE_S = 60


class Subscription:
    """Runs jobs one at a time, in each partition's order. It keeps polling, so a job may take any time."""

    def __init__(
        self,
        settings: Settings,
        group: str,
        target: Target | None,
        show: Callable[[Alert], None],
        notify: Notify,
        *,
        kinds: Collection[Kind],
        batch_s: float | None = None,
    ) -> None:
        """Alerts of other `kinds` are committed without a job.

        With `batch_s`, a job takes all the selected alerts that come within that time of the first.
        """
        if not group.strip() or group == settings.group_id:
            raise UserError(f"--group needs a name of its own, not the workers' ({settings.group_id})")
        self._settings, self._group, self._target = settings, group, target
        self._show, self._notify, self._batch_s = show, notify, batch_s
        self._topic = settings.alerts_topic
        self._backlog = Backlog(kinds, notify)
        self._job: tuple[Job, AlertBatch] | None = None
        self._uncommitted: dict[int, int] = {}
        self._ends: dict[int, int] | None = None  # with --no-follow, the offsets at which to stop
        self._member: GroupMember
        self._trouble_since: float | None = None
        self._health: Health
        self._setbacks: Setbacks
        self._watcher: TopicWatcher
        self._metrics = SubscriberMetrics(lambda: self._health.why_not_ready() is None)
        self._metrics.waiting.set_function(self._backlog.__len__)

    def run(self, stop: threading.Event, *, follow: bool, http_port: int | None = None) -> None:
        """Runs until `stop` is set or, without `follow`, until the alerts that exist now are handled."""
        settings, self._health = self._settings, Health(stop)
        self._setbacks = Setbacks(self._health)
        with contextlib.ExitStack() as stack:
            stack.enter_context(contextlib.suppress(Stopped))
            stack.enter_context(observed(self._observe))
            stack.enter_context(translated(settings, f"subscribe to topic {self._topic}"))
            if http_port is not None:
                self._serve_probes(stack, http_port)
            admin = stack.enter_context(closing(connect(settings)))
            partitions = partitions_of(admin, settings, self._topic)
            self._watcher = TopicWatcher(settings, self._health, self._topic, "alerts")
            stack.enter_context(self._watcher.watching())
            if follow:
                self._follow(admin)
            else:
                self._catch_up(admin, partitions)

    def _serve_probes(self, stack: contextlib.ExitStack, port: int) -> None:
        settings = self._settings.model_copy(update={"http_port": port})
        try:
            port = stack.enter_context(serving(settings, self._health, self._metrics.registry))
        except UserError as error:
            # The message names CDM_HTTP_PORT, which sets the workers' port and not the subscriber's.
            raise UserError(str(error).replace("CDM_HTTP_PORT", "--http-port")) from None
        self._notify(f"probes and metrics are on port {port}")

    def _follow(self, admin: AdminClient) -> None:
        self._notify(f"waiting for alerts on {self._topic}; Ctrl-C stops")

        def attempt() -> None:
            try:
                with self._membership():
                    self._serve(admin)
            except (StartOver, MayPass) as cause:
                self._notify(f"starting over: {cause}")
                if isinstance(cause, NoCoordinator):  # another member's job may hold up a rebalance for hours
                    self._setbacks.clear()
                raise

        keep_running(self._settings, self._health, self._setbacks, attempt)

    @contextlib.contextmanager
    def _membership(self) -> Iterator[None]:
        """Creates a consumer for the block. On any exit, waits for the running job before closing it."""
        self._member = GroupMember(self._settings, self._group, self._release, self._notify)
        with contextlib.closing(self._member):
            try:
                yield
            except (UserError, StartOver) as error:
                self._health.busy_with = str(error)
                self._release(set(self._member.reached), False)
                raise
            except Stopped:
                pass
            self._finish_job()
            with contextlib.suppress(Stopped, BrokerAway):
                self._commit()
            if self._uncommitted:
                raise UserError("the last alert was handled, but not committed: it will come again")

    def _catch_up(self, admin: AdminClient, partitions: list[int]) -> None:
        """Handles the alerts that exist now. It joins even if none is new, to renew the group's offsets."""
        try:
            with self._membership():
                start = self._member.committed(partitions)
                runs = read_committed(admin, self._settings, self._topic, partitions, start=start)
                # Stop after each partition's last record. The log's end offset may follow a transaction
                # marker, which the committed offset would never reach.
                self._ends = {partition: (run[-1].offset() or 0) + 1 for partition, run in runs}
                if start or self._ends:
                    self._serve(admin)
        except StartOver as cause:  # without `follow`, exit and leave the retry to the next run
            raise UserError(str(cause)) from None

    def _serve(self, admin: AdminClient) -> None:
        self._member.join()
        progress = ProgressCheck(
            self._settings, self._member.consumer, self._health, self._watcher, self._member.join_s
        )
        while not self._health.stop.is_set() and not self._finished(admin):
            self._health.beat()
            working = self._commit() and (self._job is not None or self._is_due())
            if working:
                self._advance()
            self._fetch(0 if working else POLL_S)
            progress.polled(full=False)
            self._member.renew_offsets()
            self._watcher.raise_failure()
            self._check(progress.check({} if self._member.paused else self._member.reached))

    def _check(self, problem: str | None) -> None:
        """Reports when a problem begins and ends.

        If it lasts a minute, starts over, provided that a commit is pending or `follow` is off.
        """
        if self._uncommitted and self._member.commit_failure:
            problem = problem or f"cannot commit: {self._member.commit_failure}"
        self._health.busy_with, now = problem, time.monotonic()
        trouble = self._health.broker_problem or (None if problem == JOINING else problem)
        if trouble is None:
            if self._trouble_since is not None:
                self._notify("ready again")
            self._trouble_since = None
        elif self._trouble_since is None:
            self._trouble_since = now
            self._notify(f"not ready: {trouble}")
        elif now - self._trouble_since > _PATIENCE_S and (self._ends is not None or self._uncommitted):
            self._trouble_since = now
            raise StartOver(trouble)

    def _is_due(self) -> bool:
        """Whether the backlog holds a complete batch."""
        if not self._backlog:
            return False
        if self._batch_s is None or not self._backlog.needs_job or len(self._backlog) >= _MOST_WAITING:
            return True
        if self._ends is not None:  # --no-follow takes no later alerts, so it need not wait for any
            return all(at >= self._ends.get(partition, 0) for partition, at in self._member.reached.items())
        return self._backlog.age_s >= self._batch_s

    def _advance(self) -> None:
        if self._job is None:
            batch = self._backlog.oldest(1 if self._batch_s is None else _MOST_WAITING)
            for alert, _ in batch.alerts:
                self._show(alert)
            if self._target is None or not batch.alerts:
                return self._done(batch)
            self._job = Job(self._target, batch.alerts, self._notify, self._metrics), batch
        job, batch = self._job
        job.advance(POLL_S)
        if job.succeeded:
            self._done(batch)

    def _finish_job(self) -> None:
        """Lets a running attempt end, but starts no other."""
        if self._job:
            (job, batch), self._job = self._job, None
            job.finish_attempt(self._health.beat)
            if job.succeeded:
                self._done(batch)

    def _done(self, batch: AlertBatch) -> None:
        self._job = None
        self._uncommitted |= self._backlog.done(batch)
        self._metrics.handled.inc(len(batch.alerts))
        self._metrics.skipped.inc(batch.not_alerts)

    def _commit(self) -> bool:
        if self._uncommitted and self._member.commit(self._uncommitted):
            self._uncommitted.clear()
            self._setbacks.clear()
        return not self._uncommitted

    def _fetch(self, seconds: float) -> None:
        """Moves all fetched records to the backlog, and pauses fetching while the backlog is full."""
        self._member.pause(len(self._backlog) >= _MOST_WAITING)
        while (record := self._member.poll(seconds)) is not None:
            if self._ends is None or (record.offset() or 0) < self._ends.get(record.partition() or 0, 0):
                self._backlog.add(record)
            if len(self._backlog) >= _MOST_WAITING:
                break
            seconds = 0

    def _finished(self, admin: AdminClient) -> bool:
        """Whether a --no-follow run is complete.

        It checks the whole group's offsets, because this member may still be assigned more partitions.
        """
        if self._ends is None or self._backlog or self._uncommitted or not self._member.has_renewed:
            return False
        first = first_offsets(admin, self._settings, self._topic, self._ends) if self._ends else {}
        committed = self._member.committed(self._ends)
        return all(max(first[p], committed.get(p, 0)) >= end for p, end in self._ends.items())

    def _release(self, partitions: set[int], still_owned: bool) -> None:
        """Hands partitions over. First finishes and commits their job, or the next owner would repeat it."""
        if self._job and any(record.partition() in partitions for record in self._job[1].records):
            if self._job[0].is_running:
                self._notify("waiting for the running job before handing over its partition")
            self._finish_job()
        self._backlog.drop(partitions)
        leaving = {p: self._uncommitted.pop(p) for p in partitions & self._uncommitted.keys()}
        if leaving and still_owned:
            self._member.commit_before_leaving(leaving)
        elif leaving:
            self._notify(NOT_COMMITTED)

    def _observe(self, wait: Wait) -> None:
        """Called during every wait for Kafka. After a stop signal, only a pending commit is waited for."""
        self._health.beat()
        say(wait)
        if wait.seconds > _UNREADY_AFTER_S:
            self._health.busy_with = f"waiting for {wait.what}"
        if self._health.stop.is_set() and wait.seconds > (_LAST_COMMIT_S if self._uncommitted else 0):
            raise Stopped
