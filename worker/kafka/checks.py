"""Start-up checks of the topics. Each error names the fix."""

from confluent_kafka.admin import AclOperation, AdminClient, ConfigResource, ResourceType  # type: ignore[attr-defined]

from worker.errors import UserError
from worker.kafka.deadlines import result
from worker.kafka.errors import translated
from worker.kafka.topics import Topic, existing
from worker.settings import Settings


def check_for_worker(admin: AdminClient, settings: Settings) -> tuple[Topic, Topic]:
    """Checks that a worker can use its four topics. Returns the samples topic and the state topic."""
    needs = {
        settings.samples_topic: [AclOperation.READ],
        settings.state_topic: [AclOperation.READ, AclOperation.WRITE, AclOperation.DESCRIBE_CONFIGS],
        settings.alerts_topic: [AclOperation.WRITE],
        settings.dead_letter_topic: [AclOperation.WRITE],
    }
    topics = {name: existing(admin, settings, name) for name in needs}
    for name, operations in needs.items():
        check_rights(topics[name], operations)
    check_compaction(admin, settings)
    samples, state = topics[settings.samples_topic], topics[settings.state_topic]
    if state.partitions < samples.partitions:
        raise UserError(
            f"state topic {state.name} has {state.partitions} partitions, and needs one for each of the "
            f"{samples.partitions} of {samples.name}: run `cdm topics create` to add them"
        )
    return samples, state


def check_compaction(admin: AdminClient, settings: Settings) -> None:
    """Refuses a state topic with retention, which would delete the checkpoints of classes that are quiet."""
    name = settings.state_topic
    resource = ConfigResource(ResourceType.TOPIC, name)
    with translated(settings, f"read the configuration of topic {name}"):
        future = admin.describe_configs([resource], request_timeout=settings.broker_timeout_s)[resource]
        config = result(f"the configuration of topic {name}", settings.broker_timeout_s, future)
    policy = config["cleanup.policy"].value
    if {word.strip() for word in policy.split(",")} != {"compact"}:
        raise UserError(
            f"state topic {name} has cleanup.policy={policy}, so Kafka would delete checkpoints: run "
            f"`kafka-configs.sh --bootstrap-server {settings.bootstrap_servers} --alter --topic {name} "
            "--add-config cleanup.policy=compact`"
        )


def check_rights(topic: Topic, needed: list[AclOperation]) -> None:
    if topic.rights is None or AclOperation.ALL in topic.rights:
        return
    if missing := [right.name.title().replace("_", "") for right in needed if right not in topic.rights]:
        raise UserError(
            f"this user lacks {' and '.join(missing)} on topic {topic.name}: see docs/security.md"
        )
