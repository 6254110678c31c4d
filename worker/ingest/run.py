"""From start-up to stop."""

import re
import threading

from confluent_kafka.admin import AclOperation, AdminClient  # type: ignore[attr-defined]

from worker.errors import UserError
from worker.ingest.outbox import Outbox
from worker.ingest.report import IngestReporter
from worker.ingest.session import IngestSession
from worker.kafka.checks import check_rights
from worker.kafka.topics import Topic, describe, existing
from worker.reading import Diagnosis, Reader
from worker.runtime.service import Service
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
    service, reader = Service(settings, stop, topic, "input"), Reader(settings)
    reader.check()
    diagnosis = Diagnosis(settings, reader)
    outbox, report = Outbox(settings, topic, reader, diagnosis), IngestReporter(service, diagnosis)
    with service.running(report.registry, own_process=own_process) as stack:
        topics = service.check_topics(lambda admin: _checked_topics(admin, settings, topic))
        recreated = [(one, f"topic {one.name} was deleted and created again: start again") for one in topics]
        stack.enter_context(service.watcher.watching(recreated))
        service.run_sessions(
            [settings.samples_topic, settings.dead_letter_topic],
            lambda transactions: IngestSession(service, transactions, outbox, report).run(),
        )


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


def _checked_topics(admin: AdminClient, settings: Settings, topic: str) -> list[Topic]:
    """Checks that ingest can use its topics. Returns the input topic and the samples topic."""
    source = describe(admin, settings, topic)
    if source is None:
        raise UserError(f"topic {topic} does not exist: check --topic")
    samples = existing(admin, settings, settings.samples_topic)
    check_rights(source, [AclOperation.READ])
    for written in (samples, existing(admin, settings, settings.dead_letter_topic)):
        check_rights(written, [AclOperation.WRITE])
    return [source, samples]
