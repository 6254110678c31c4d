"""From start-up to stop."""

import contextlib
import threading
import uuid

from confluent_kafka.admin import AdminClient
from pydantic import SecretStr

from worker.kafka import connect
from worker.kafka.checks import check_for_worker
from worker.kafka.errors import BrokerAway
from worker.kafka.reading import partitions_of
from worker.kafka.topics import Topic
from worker.processor import prepare_thresholds
from worker.service import logs
from worker.service.health import Health, Stopped
from worker.service.metrics import Metrics
from worker.service.probes import serving
from worker.service.reporter import Reporter
from worker.service.restoration import Restorations
from worker.service.session import Session
from worker.service.transactions import StartOver, Transactions
from worker.service.watch import Watch
from worker.settings import Settings

# librdkafka's mock makes topics on use, and is slow to form a classic group.
_EMBEDDED = {"allow.auto.create.topics": SecretStr("true"), "group.protocol": SecretStr("consumer")}


def run_worker(settings: Settings, stop: threading.Event, *, embedded: bool = False) -> None:
    """Runs until `stop` is set, in any thread. Raises `UserError` when only an operator can help.

    `embedded` is for librdkafka's mock cluster, which cannot describe topics. It also serves no probes.
    """
    health, metrics = Health(stop), Metrics(settings.metrics_max_classes)
    with contextlib.suppress(Stopped), contextlib.ExitStack() as stack:
        if embedded:
            settings = settings.model_copy(update={"kafka": _EMBEDDED})
        else:
            logs.info("listening", port=stack.enter_context(serving(settings, health, metrics.registry)))
        admin = connect(settings, health.beat_or_stop)
        watch = Watch(admin, settings, health)
        if embedded:
            source_id = _make_mock_topics(admin, settings)
        else:
            samples = _check(admin, settings, health)
            stack.enter_context(watch.watching(samples))
            source_id = f"{samples.name} (id {samples.id})"
        _calibrate(settings, health)
        restorations = stack.enter_context(contextlib.closing(Restorations(admin, settings, source_id)))
        _serve(settings, restorations, health, Reporter(settings, metrics), watch)
    logs.info("stopped")


def _check(admin: AdminClient, settings: Settings, health: Health) -> Topic:
    """A broker has answered, so the address is right, and silence now is an outage to sit out."""
    while True:
        health.beat_or_stop()
        try:
            return check_for_worker(admin, settings)
        except BrokerAway as error:
            logs.warning("start-up checks must wait", cause=str(error))
            health.stop.wait(1)


def _make_mock_topics(admin: AdminClient, settings: Settings) -> str:
    for topic in (
        settings.samples_topic,
        settings.state_topic,
        settings.alerts_topic,
        settings.dead_letter_topic,
    ):
        partitions_of(admin, settings, topic)
    return settings.samples_topic


def _calibrate(settings: Settings, health: Health) -> None:
    """Before joining the group, where a slow member would hold partitions that others could serve."""
    health.busy_with = "computing thresholds"
    tenths_logged = -1

    def progress(share: float) -> None:
        nonlocal tenths_logged
        health.beat_or_stop()
        if (tenths := int(10 * share)) != tenths_logged:
            tenths_logged = tenths
            logs.info("computing thresholds", percent=10 * tenths)

    prepare_thresholds(settings, progress)


def _serve(
    settings: Settings, restorations: Restorations, health: Health, reporter: Reporter, watch: Watch
) -> None:
    """Starting over is a restart without the wait: new clients, and nothing kept but what Kafka holds."""
    transactional_id = f"{settings.group_id}-{uuid.uuid4().hex}"
    logs.info(
        "starting", group=settings.group_id, topic=settings.samples_topic, transactional_id=transactional_id
    )
    while not health.stop.is_set():
        health.busy_with = "waiting for the transaction coordinator"
        try:
            with contextlib.closing(Transactions(settings, transactional_id, health)) as transactions:
                transactions.open()
                Session(settings, transactions, restorations, health, reporter, watch).run()
        except StartOver as cause:
            reporter.starting_over(cause)
