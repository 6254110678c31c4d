"""Starts the worker: checks its topics, computes its thresholds, and runs its sessions."""

import contextlib
import threading

from pydantic import SecretStr

from worker.kafka.checks import check_for_worker
from worker.kafka.identity import source_id
from worker.kafka.reading import partitions_of
from worker.processor import prepare_thresholds
from worker.runtime import logs
from worker.runtime.health import Health
from worker.runtime.service import Service
from worker.service.metrics import Metrics
from worker.service.reporter import Reporter
from worker.service.restore_pool import RestorePool
from worker.service.session import WorkerSession
from worker.service.state_guard import state_recreated
from worker.settings import Settings

# librdkafka's mock cluster creates topics only on use, and is slow to form a group by the classic protocol.
_EMBEDDED = {"allow.auto.create.topics": SecretStr("true"), "group.protocol": SecretStr("consumer")}


def run_worker(
    settings: Settings, stop: threading.Event, *, embedded: bool = False, own_process: bool = False
) -> None:
    """Runs, in any thread, until `stop` is set. Raises `UserError` when only an operator can help.

    `embedded` is for librdkafka's mock cluster: the topics are not checked, and no probes are served.
    With `own_process`, a hang that outlasts every deadline ends the process.
    """
    if embedded:
        settings = settings.model_copy(update={"kafka": _EMBEDDED})
    service = Service(settings, stop, settings.samples_topic, "samples")
    metrics = Metrics(settings.metrics_max_classes, confirms=settings.method.confirms)
    outputs = [settings.state_topic, settings.alerts_topic, settings.dead_letter_topic]
    with service.running(None if embedded else metrics.registry, own_process=own_process) as stack:
        if embedded:
            source = settings.samples_topic
            service.check_topics(
                lambda admin: [partitions_of(admin, settings, t) for t in (source, *outputs)]
            )
        else:
            samples, state = service.check_topics(lambda admin: check_for_worker(admin, settings))
            recreated = [(samples, _samples_recreated(settings)), (state, state_recreated(settings))]
            stack.enter_context(service.watcher.watching(recreated))
            source = source_id(samples)
        _calibrate(settings, service.health)
        restore_pool = stack.enter_context(contextlib.closing(RestorePool(settings, source)))
        reporter = Reporter(settings, metrics, service.setbacks)
        service.run_sessions(
            outputs, lambda transactions: WorkerSession(service, transactions, restore_pool, reporter).run()
        )


def _samples_recreated(settings: Settings) -> str:
    return (
        f"samples topic {settings.samples_topic} was deleted and created again, so the checkpoints no longer "
        "fit it: set CDM_STATE_TOPIC to a new topic, then run `cdm topics create`"
    )


def _calibrate(settings: Settings, health: Health) -> None:
    """Computes the thresholds before joining the group, so that no partition has to wait for them."""
    health.busy_with = "computing thresholds"
    tenths_logged = -1

    def progress(share: float) -> None:
        nonlocal tenths_logged
        health.beat_or_stop()
        if (tenths := int(10 * share)) != tenths_logged:
            tenths_logged = tenths
            logs.info("computing thresholds", percent=10 * tenths)

    prepare_thresholds(settings, progress)
