"""Starts ingest: checks its arguments and topics, and runs its sessions."""

import re
import threading

from confluent_kafka.admin import AclOperation, AdminClient  # type: ignore[attr-defined]

from worker.errors import UserError
from worker.ingest.outbox import Outbox
from worker.ingest.report import IngestReporter
from worker.ingest.session import IngestSession
from worker.ingest.standby import run_when_alone
from worker.ingest.timeline import load_kernels
from worker.kafka.checks import check_rights
from worker.kafka.topics import Topic, describe, existing
from worker.reading import BatchReader
from worker.runtime.service import Service
from worker.runtime.transactions import Transactions
from worker.settings import Settings


def run_ingest(
    settings: Settings,
    topic: str,
    stop: threading.Event,
    *,
    group: str | None = None,
    pack: bool = False,
    own_process: bool = False,
) -> None:
    """Runs, in any thread, until `stop` is set. Raises `UserError` when only an operator can help.

    If `topic` is the samples topic, nothing is copied, and only outcome records are added to it.
    With `own_process`, a hang that outlasts every deadline ends the process.
    """
    _check_arguments(settings, topic, pack)
    settings = settings.model_copy(update={"group_id": _group_id(settings, group)})
    service, reader = Service(settings, stop, topic, "input"), BatchReader(settings, topic)
    reader.check()
    outbox, report = Outbox(settings, topic, reader, pack=pack), IngestReporter(service, reader.diagnosis)

    def session(transactions: Transactions) -> None:
        run_when_alone(service, report, lambda: IngestSession(service, transactions, outbox, report).run())

    with service.running(report.registry, own_process=own_process) as stack:
        topics = service.check_topics(lambda admin: _checked_topics(admin, settings, topic, outbox.topics))
        recreated = [(one, f"topic {one.name} was deleted and created again: start again") for one in topics]
        stack.enter_context(service.watcher.watching(recreated))
        load_kernels()  # before joining the group, so that no record waits for them
        service.run_sessions(outbox.topics, session)


def _check_arguments(settings: Settings, topic: str, pack: bool) -> None:
    if not re.fullmatch(r"[a-zA-Z0-9._-]{1,249}", topic):
        raise UserError(f"--topic takes the name of one topic, not {topic!r}: run an ingest for each")
    for role in ("state", "alerts", "dead_letter"):
        if topic == getattr(settings, f"{role}_topic"):
            raise UserError(
                f"--topic is the topic to copy from, and cannot be CDM_{role.upper()}_TOPIC ({topic}) too"
            )
    if topic == settings.samples_topic:
        mode = f"--topic is CDM_SAMPLES_TOPIC ({topic}), so ingest would copy nothing and only add outcomes"
        if not settings.model.is_enabled:
            raise UserError(
                f"{mode}, which no setting needs: set CDM_ERROR_TARGET and CDM_ERROR_BUDGET, or "
                "CDM_SHARE_CHANGE, or name the topic to copy from"
            )
        if pack:
            raise UserError(f"{mode}: leave out --pack")


def _group_id(settings: Settings, group: str | None) -> str:
    if group is not None and (not group.strip() or group == settings.group_id):
        raise UserError(f"--group needs a name of its own, not the workers' ({settings.group_id})")
    return group or f"{settings.group_id}.ingest"


def _checked_topics(admin: AdminClient, settings: Settings, topic: str, outputs: list[str]) -> list[Topic]:
    """Checks that ingest can use its topics. Returns the input topic and the samples topic."""
    source = describe(admin, settings, topic)
    if source is None:
        raise UserError(f"topic {topic} does not exist: check --topic")
    written = {name: existing(admin, settings, name) for name in outputs}
    check_rights(source, [AclOperation.READ])
    for output in written.values():
        check_rights(output, [AclOperation.WRITE])
    return [source, written[settings.samples_topic]]
