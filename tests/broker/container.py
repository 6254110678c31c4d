"""Kafka in Docker, for machines without Java."""

from contextlib import contextmanager

from tests.broker.cluster import TEST_PROPERTIES
from tests.broker.jars import NoKafkaError

IMAGE = "confluentinc/cp-kafka:8.0.0"


@contextmanager
def kafka_container(port=None):
    """Yields the bootstrap address."""
    from docker.errors import DockerException
    from testcontainers.community.kafka import KafkaContainer

    try:
        container = KafkaContainer(IMAGE).with_kraft()
    except DockerException as error:
        raise NoKafkaError(f"Docker is not running ({error})") from None
    single_node = {"transaction.state.log.replication.factor": 1, "transaction.state.log.min.isr": 1}
    for name, value in (TEST_PROPERTIES | single_node).items():
        container.with_env(f"KAFKA_{name.upper().replace('.', '_')}", str(value))
    if port:
        container.with_bind_ports(container.port, port)
    with container:
        yield container.get_bootstrap_server()
