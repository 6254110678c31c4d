"""From start-up to stop."""

import contextlib
import re
import threading
import uuid

from confluent_kafka.admin import AclOperation, AdminClient  # type: ignore[attr-defined]

from worker.errors import UserError
from worker.ingest.outbox import Outbox
from worker.ingest.report import IngestReporter
from worker.ingest.session import IngestSession
from worker.kafka import connect
from worker.kafka.checks import check_rights
from worker.kafka.deadlines import closing, observed
from worker.kafka.errors import BrokerAway
from worker.kafka.topics import Topic, describe, existing
from worker.reading import Diagnosis, Reader
from worker.service import logs
from worker.service.commit_size import CommitSize
from worker.service.health import Health, Stopped
from worker.service.probes import serving
from worker.service.recovery import Setbacks, keep_running
from worker.service.topic_watcher import TopicWatcher
from worker.service.transactions import Transactions
from worker.service.watchdog import start_watchdog
from worker.settings import Settings


def run_ingest(
    settings: Settings,
    topic: str,
    stop: threading.Event,
    *,
    group: str | None = None,
    own_process: bool = False,
) -> None:
    """Runs until `stop` is set, in any thread. Raises `UserError` when only an operator can help.

    With `own_process`, a hang beyond all deadlines ends the process.
    """
    _check_topic_name(settings, topic)
    settings = settings.model_copy(update={"group_id": _group_id(settings, group)})
    health, reader = Health(stop), Reader(settings)
    reader.check()
    diagnosis, setbacks, size = Diagnosis(settings, reader), Setbacks(health), CommitSize()
    outbox, report = Outbox(settings, topic, reader, diagnosis), IngestReporter(health, diagnosis, setbacks)
    watch = TopicWatcher(settings, health, topic, "input")
    transactional_id = f"{settings.group_id}-{uuid.uuid4().hex}"

    def attempt() -> None:
        watch.raise_failure()
        with contextlib.closing(Transactions(settings, transactional_id, health)) as transactions:
            transactions.open([settings.samples_topic, settings.dead_letter_topic])
            IngestSession(settings, transactions, outbox, health, report, watch, size).run()

    if own_process:
        start_watchdog(health)
    with contextlib.suppress(Stopped), observed(health.observe), contextlib.ExitStack() as stack:
        logs.info("listening", port=stack.enter_context(serving(settings, health, report.registry)))
        with closing(connect(settings, health.beat_or_stop)) as admin:
            topics = _checked_topics(admin, settings, topic, health)
        recreated = [(one, f"topic {one.name} was deleted and created again: start again") for one in topics]
        stack.enter_context(watch.watching(recreated))
        logs.info("starting", group=settings.group_id, topic=topic, transactional_id=transactional_id)
        keep_running(settings, health, setbacks, attempt)
    logs.info("stopped")


def _check_topic_name(settings: Settings, topic: str) -> None:
    if not re.fullmatch(r"[a-zA-Z0-9._-]{1,249}", topic):
        raise UserError(f"--topic takes the name of one topic, not {topic!r}: run an ingest for each")
    for role in ("samples", "state", "alerts", "dead_letter"):
        if topic == getattr(settings, f"{role}_topic"):
            raise UserError(
                f"--topic is the topic to copy from, and cannot be CDM_{role.upper()}_TOPIC ({topic}) too"
            )


def _group_id(settings: Settings, group: str | None) -> str:
    if group is not None and (not group.strip() or group == settings.group_id):
        raise UserError(f"--group needs a name of its own, not the workers' ({settings.group_id})")
    return group or f"{settings.group_id}.ingest"


def _checked_topics(admin: AdminClient, settings: Settings, topic: str, health: Health) -> list[Topic]:
    """A broker has answered, so the address is right, and silence now is an outage to sit out."""
    while True:
        health.beat_or_stop()
        try:
            source = describe(admin, settings, topic)
            if source is None:
                raise UserError(f"topic {topic} does not exist: check --topic")
            samples = existing(admin, settings, settings.samples_topic)
            check_rights(source, [AclOperation.READ])
            for written in (samples, existing(admin, settings, settings.dead_letter_topic)):
                check_rights(written, [AclOperation.WRITE])
            return [source, samples]
        except BrokerAway as error:
            logs.warning("start-up checks must wait", cause=str(error))
            health.busy_with = str(error)
            health.stop.wait(1)
