"""What a topic's configuration allows a producer."""

import math
from dataclasses import dataclass

from confluent_kafka import KafkaException
from confluent_kafka.admin import AdminClient, ConfigResource, ResourceType  # type: ignore[attr-defined]

from worker.kafka.deadlines import result
from worker.records.limits import MAX_RECORD_BYTES
from worker.settings import Settings


@dataclass(frozen=True)
class TopicLimits:
    record_bytes: int = MAX_RECORD_BYTES
    oldest_ms: float | None = None
    """The greatest age that a record's timestamp can safely have. None if that is not known."""
    ahead_ms: float = 0
    """How far a timestamp may lie in the future."""


def samples_topic_limits(admin: AdminClient, settings: Settings) -> TopicLimits:
    """The samples topic's limits, or cautious defaults if this user may not read its configuration."""
    resource = ConfigResource(ResourceType.TOPIC, settings.samples_topic)
    try:
        timeout, what = settings.broker_timeout_s, f"the configuration of topic {settings.samples_topic}"
        found = result(what, timeout, admin.describe_configs([resource], request_timeout=timeout)[resource])
        config = {name: entry.value for name, entry in found.items()}
    except KafkaException:
        return TopicLimits()

    def limit(name: str) -> float:
        value = int(config.get(name) or -1)
        return math.inf if value < 0 else value

    # Retention counts from a record's timestamp. Half of it leaves the workers time to read the record.
    oldest = min(limit("retention.ms"), limit("message.timestamp.before.max.ms")) / 2
    return TopicLimits(
        int(min(limit("max.message.bytes"), MAX_RECORD_BYTES)),
        oldest,
        limit("message.timestamp.after.max.ms") / 2,
    )
