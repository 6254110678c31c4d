"""Asks whether the consumer group that owns a state topic is running."""

from confluent_kafka import KafkaError, KafkaException
from confluent_kafka.admin import AdminClient

from worker.errors import UserError
from worker.kafka.deadlines import result
from worker.kafka.errors import user_error
from worker.settings import Settings


def has_members(admin: AdminClient, settings: Settings, group: str) -> bool:
    try:
        described = admin.describe_consumer_groups([group], request_timeout=settings.broker_timeout_s)[group]
        return bool(result(f"the members of group {group!r}", settings.broker_timeout_s, described).members)
    except KafkaException as failure:
        error = failure.args[0]
    if error.code() == KafkaError.GROUP_ID_NOT_FOUND:
        return False
    if error.code() == KafkaError.GROUP_AUTHORIZATION_FAILED:
        raise state_of_another_group(
            settings, group, "which this user may not see", "grant it Describe on that group"
        )
    raise user_error(error, settings, f"describe consumer group {group!r}")


def state_of_another_group(settings: Settings, group: str, cause: str, fix: str) -> UserError:
    return UserError(
        f"state topic {settings.state_topic} belongs to consumer group {group!r}, {cause}: "
        f"set CDM_STATE_TOPIC to a topic of this group's own or, to take it over, {fix}"
    )
