"""Creates the four topics, and adds partitions to them."""

import dataclasses
import math
import time
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any

from confluent_kafka import KafkaError, KafkaException, TopicCollection
from confluent_kafka.admin import AclOperation, AdminClient  # type: ignore[attr-defined]
from confluent_kafka.cimpl import NewPartitions, NewTopic

from worker.errors import UserError
from worker.kafka.deadlines import Wait, result
from worker.kafka.errors import BrokerAway, is_missing_topic, translated, user_error
from worker.settings import Settings

DEFAULT_PARTITIONS = 6
_STATE_CONFIG = {"cleanup.policy": "compact"}
# Far below the default of 1 GiB, because the newest segment is never compacted and a restore reads all of it.
_STATE_TUNING = {"segment.bytes": str(50 * 2**20)}
# The errors with which a managed service refuses a topic's option, or its value.
_OPTION_REFUSED = (KafkaError.POLICY_VIOLATION, KafkaError.INVALID_CONFIG, KafkaError.INVALID_REQUEST)
_BROKER_DEFAULT = -1


@dataclasses.dataclass(frozen=True)
class Topic:
    name: str
    id: str
    partitions: int
    rights: frozenset[AclOperation] | None  # None where the broker does not tell


@dataclasses.dataclass(frozen=True)
class TopicChange:
    topic: str
    partitions: int
    action: str  # created, grown or exists


class _OptionRefused(UserError):
    def __init__(self, topic: str, cause: str) -> None:
        super().__init__(f"cannot create topic {topic}: {cause}")
        self.cause = cause


def describe(admin: AdminClient, settings: Settings, name: str) -> Topic | None:
    """The topic's id, size and this user's rights on it, or None if there is no such topic."""
    futures = admin.describe_topics(
        TopicCollection([name]), include_authorized_operations=True, request_timeout=settings.broker_timeout_s
    )
    try:
        found = result(f"the description of topic {name}", settings.broker_timeout_s, futures[name])
    except KafkaException as error:
        if is_missing_topic(error.args[0]):
            return None
        raise user_error(error.args[0], settings, f"describe topic {name}") from None
    rights = frozenset(found.authorized_operations) if found.authorized_operations else None
    return Topic(name, str(found.topic_id), len(found.partitions), rights)


def create_topics(
    admin: AdminClient,
    settings: Settings,
    partitions: int | None = None,
    replication_factor: int | None = None,
    notify: Callable[[str], None] = lambda _: None,
) -> list[TopicChange]:
    """Creates what is missing, state partitions included. Safe to repeat, and to run twice at once."""
    replicas = replication_factor or _BROKER_DEFAULT
    samples = _ensure(admin, settings, settings.samples_topic, partitions or DEFAULT_PARTITIONS, replicas, {})
    count = samples.partitions
    try:
        state = _ensure(admin, settings, settings.state_topic, count, replicas, _STATE_CONFIG | _STATE_TUNING)
    except _OptionRefused as refusal:
        state = _ensure(admin, settings, settings.state_topic, count, replicas, _STATE_CONFIG)
        notify(
            f"{state.topic} keeps the broker's {', '.join(_STATE_TUNING)}, which can make restores slower: "
            f"ours was refused ({refusal.cause})"
        )
    if state.partitions < count:
        state = _grow(admin, settings, settings.state_topic, count)
    alerts = _ensure(admin, settings, settings.alerts_topic, count, replicas, {})
    return [samples, state, alerts, _ensure(admin, settings, settings.dead_letter_topic, count, replicas, {})]


def grow_topics(admin: AdminClient, settings: Settings, partitions: int) -> list[TopicChange]:
    """Adds partitions, to the state topic first, so that every samples partition has a state partition."""
    state, samples = (
        existing(admin, settings, name) for name in (settings.state_topic, settings.samples_topic)
    )
    if samples.partitions > partitions:
        raise UserError(
            f"topic {samples.name} has {samples.partitions} partitions, and Kafka cannot remove any"
        )
    return [
        _grow(admin, settings, topic.name, partitions)
        if topic.partitions < partitions
        else TopicChange(topic.name, topic.partitions, "exists")
        for topic in (state, samples)
    ]


def existing(admin: AdminClient, settings: Settings, name: str) -> Topic:
    topic = describe(admin, settings, name)
    if topic is None:
        raise UserError(f"topic {name} does not exist: run `cdm topics create`")
    return topic


def _ensure(
    admin: AdminClient, settings: Settings, name: str, partitions: int, replicas: int, config: dict[str, str]
) -> TopicChange:
    # Looking first lets a user who may not create topics check them.
    if topic := describe(admin, settings, name):
        return TopicChange(name, topic.partitions, "exists")
    request = NewTopic(name, partitions, replicas, config=config)
    with translated(settings, f"create topic {name}"):
        future = admin.create_topics([request], request_timeout=settings.broker_timeout_s)[name]
        try:
            created = _await_change(future, KafkaError.TOPIC_ALREADY_EXISTS, f"topic {name}", settings)
        except KafkaException as error:
            if error.args[0].code() in _OPTION_REFUSED:
                raise _OptionRefused(name, error.args[0].str().rstrip(".")) from None
            raise
    return TopicChange(name, _visible(admin, settings, name, 1), "created" if created else "exists")


def _grow(admin: AdminClient, settings: Settings, name: str, partitions: int) -> TopicChange:
    request = NewPartitions(name, partitions)
    with translated(settings, f"add partitions to topic {name}"):
        future = admin.create_partitions([request], request_timeout=settings.broker_timeout_s)[name]
        grown = _await_change(future, KafkaError.INVALID_PARTITIONS, f"partitions of {name}", settings)
    return TopicChange(name, _visible(admin, settings, name, partitions), "grown" if grown else "exists")


def _await_change(future: Future[Any], already_done: int, what: str, settings: Settings) -> bool:
    """Waits for a change to a topic. Returns False if another process made that change first."""
    try:
        result(f"the creation of {what}", settings.broker_timeout_s, future)
    except KafkaException as error:
        if error.args[0].code() != already_done:
            raise
        return False
    return True


def _visible(admin: AdminClient, settings: Settings, name: str, at_least: int) -> int:
    """The topic's partition count, once the controller's change has reached the brokers."""
    wait = Wait(f"the change to topic {name} to show", math.inf)
    while wait.seconds < settings.broker_timeout_s:
        topic = describe(admin, settings, name)
        if topic and topic.partitions >= at_least:
            return topic.partitions
        time.sleep(0.05)
        wait.tick()
    raise BrokerAway(f"the change to topic {name} was accepted, but does not show yet: run the command again")
