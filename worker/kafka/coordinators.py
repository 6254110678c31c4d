"""Finds a broker setting that prevents the group or transaction coordinator from starting."""

from confluent_kafka import KafkaException
from confluent_kafka.admin import AdminClient, ConfigResource, ResourceType  # type: ignore[attr-defined]

from worker.errors import UserError
from worker.kafka.config import uses_newer_protocol
from worker.kafka.deadlines import call, result
from worker.kafka.topics import describe
from worker.settings import Settings

_INTERNAL_TOPICS = {
    "__transaction_state": "transaction.state.log.replication.factor",
    "__consumer_offsets": "offsets.topic.replication.factor",
}


def check_coordinators(admin: AdminClient, settings: Settings) -> None:
    """Raises `UserError` for such a setting. Does nothing if this user may not read the brokers' settings."""
    try:
        found = _broker_settings(admin, settings)
    except (KafkaException, UserError):
        return
    _check_broker_settings(*found, uses_newer_protocol(settings))


def _broker_settings(admin: AdminClient, settings: Settings) -> tuple[dict[str, str], int, set[str]]:
    """One broker's settings, the number of brokers, and which of the coordinators' topics do not exist."""
    timeout = settings.broker_timeout_s
    missing = {name for name in _INTERNAL_TOPICS if describe(admin, settings, name) is None}
    brokers = call("the list of brokers", timeout, admin.list_topics, timeout=timeout).brokers
    resource = ConfigResource(ResourceType.BROKER, str(min(brokers, default=0)))
    future = admin.describe_configs([resource], request_timeout=timeout)[resource]
    entries = result("the brokers' settings", timeout, future)
    return {name: entry.value for name, entry in entries.items() if entry.value}, len(brokers), missing


def _check_broker_settings(config: dict[str, str], brokers: int, missing: set[str], newer: bool) -> None:
    for topic, name in _INTERNAL_TOPICS.items():
        if topic in missing and int(config.get(name, 0)) > brokers:
            raise UserError(
                f"Kafka cannot create {topic}, as {name} is {config[name]} and the cluster has {brokers} "
                "broker(s): start more, or lower it (and transaction.state.log.min.isr) on the brokers"
            )
    copies, in_sync = (
        config.get(f"transaction.state.log.{end}") for end in ("replication.factor", "min.isr")
    )
    if copies and in_sync and int(in_sync) > int(copies):
        raise UserError(
            f"Kafka cannot run transactions, as transaction.state.log.min.isr is {in_sync} and "
            f"transaction.state.log.replication.factor only {copies}: lower the first on the brokers"
        )
    if newer and config and "consumer" not in config.get("group.coordinator.rebalance.protocols", "").lower():
        raise UserError("the brokers do not offer group.protocol=consumer: unset CDM_KAFKA_GROUP_PROTOCOL")
