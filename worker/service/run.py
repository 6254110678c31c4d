"""From start-up to stop."""

import contextlib
import threading
import uuid

from confluent_kafka.admin import AdminClient
from pydantic import SecretStr

from worker.kafka import connect
from worker.kafka.checks import check_for_worker
from worker.kafka.deadlines import closing, observed
from worker.kafka.errors import BrokerAway
from worker.kafka.identity import source_id
from worker.kafka.reading import partitions_of
from worker.kafka.topics import Topic, existing
from worker.processor import prepare_thresholds
from worker.service import logs
from worker.service.commit_size import CommitSize
from worker.service.health import Health, Stopped
from worker.service.metrics import Metrics
from worker.service.probes import serving
from worker.service.recovery import Setbacks, keep_running
from worker.service.reporter import Reporter
from worker.service.restore_pool import RestorePool
from worker.service.session import WorkerSession
from worker.service.state_guard import state_recreated
from worker.service.topic_watcher import TopicWatcher
from worker.service.transactions import Transactions
from worker.service.watchdog import start_watchdog
from worker.settings import Settings

# librdkafka's mock makes topics on use, and is slow to form a classic group.
_EMBEDDED = {"allow.auto.create.topics": SecretStr("true"), "group.protocol": SecretStr("consumer")}


def run_worker(
    settings: Settings, stop: threading.Event, *, embedded: bool = False, own_process: bool = False
) -> None:
    """Runs until `stop` is set, in any thread. Raises `UserError` when only an operator can help.

    `embedded` is for librdkafka's mock cluster, which cannot describe topics. It also serves no probes.
    With `own_process`, a worker that hangs beyond all deadlines ends the process.
    """
    health, metrics = Health(stop), Metrics(settings.metrics_max_classes, confirms=settings.method.confirms)
    if own_process:
        start_watchdog(health)
    with contextlib.suppress(Stopped), observed(health.observe), contextlib.ExitStack() as stack:
        if embedded:
            settings = settings.model_copy(update={"kafka": _EMBEDDED})
        else:
            logs.info("listening", port=stack.enter_context(serving(settings, health, metrics.registry)))
        watch = TopicWatcher(settings, health, settings.samples_topic)
        with closing(connect(settings, health.beat_or_stop)) as admin:
            if embedded:
                source = _make_mock_topics(admin, settings)
            else:
                samples, state = _check(admin, settings, health)
                recreated = [(samples, _samples_recreated(settings)), (state, state_recreated(settings))]
                stack.enter_context(watch.watching(recreated))
                source = source_id(samples)
        _calibrate(settings, health)
        restorations = stack.enter_context(contextlib.closing(RestorePool(settings, source)))
        _serve(settings, restorations, health, metrics, watch)
    logs.info("stopped")


def _check(admin: AdminClient, settings: Settings, health: Health) -> tuple[Topic, Topic]:
    """A broker has answered, so the address is right, and silence now is an outage to sit out."""
    while True:
        health.beat_or_stop()
        try:
            return check_for_worker(admin, settings), existing(admin, settings, settings.state_topic)
        except BrokerAway as error:
            logs.warning("start-up checks must wait", cause=str(error))
            health.busy_with = str(error)
            health.stop.wait(1)


def _samples_recreated(settings: Settings) -> str:
    return (
        f"samples topic {settings.samples_topic} was deleted and created again, so the checkpoints no longer "
        "fit it: set CDM_STATE_TOPIC to a new topic, then run `cdm topics create`"
    )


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
    settings: Settings, restorations: RestorePool, health: Health, metrics: Metrics, watch: TopicWatcher
) -> None:
    transactional_id = f"{settings.group_id}-{uuid.uuid4().hex}"
    logs.info(
        "starting", group=settings.group_id, topic=settings.samples_topic, transactional_id=transactional_id
    )
    setbacks, size = Setbacks(health), CommitSize()
    reporter = Reporter(settings, metrics, setbacks)

    def attempt() -> None:
        watch.raise_failure()
        with contextlib.closing(Transactions(settings, transactional_id, health)) as transactions:
            transactions.open()
            WorkerSession(settings, transactions, restorations, health, reporter, watch, size).run()

    keep_running(settings, health, setbacks, attempt)
