"""Starts librdkafka's mock cluster, which speaks Kafka's protocol but has no real transactions."""

import contextlib
from collections.abc import Iterator

from confluent_kafka import Producer

from worker.settings import Settings

_START_TIMEOUT_S = 60


@contextlib.contextmanager
def embedded_broker(settings: Settings) -> Iterator[Settings]:
    """Yields a copy of `settings` that points at the mock, and has none of the user's Kafka properties."""
    host = Producer({"test.mock.num.brokers": 1, "log_level": 0})  # the broker lives as long as this client
    broker = next(iter(host.list_topics(timeout=_START_TIMEOUT_S).brokers.values()))
    own = {
        "bootstrap_servers": f"{broker.host}:{broker.port}",
        "broker_timeout_s": _START_TIMEOUT_S,
        "kafka": {},
        "commit_interval_ms": 20,
    }
    settings = settings.model_copy(update=own)
    for topic in (settings.samples_topic, settings.state_topic, settings.alerts_topic):
        host.list_topics(topic, _START_TIMEOUT_S)  # the mock makes a topic when it is asked about it
    yield settings
