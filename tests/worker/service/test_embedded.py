from confluent_kafka import Producer

from tests.integration.service.threads import Worker
from tests.integration.waiting import DEADLINE_S, wait_for
from worker.kafka import connect
from worker.kafka.reading import read_committed
from worker.settings import Settings


def test_the_worker_runs_on_the_mock_cluster():
    mock = Producer({"test.mock.num.brokers": 1, "log_level": 0})
    [broker] = mock.list_topics(timeout=DEADLINE_S).brokers.values()
    settings = Settings(bootstrap_servers=f"{broker.host}:{broker.port}")
    mock.produce(settings.samples_topic, b"garbage")
    mock.list_topics(settings.dead_letter_topic, DEADLINE_S)
    assert mock.flush(DEADLINE_S) == 0
    worker, admin = Worker(settings, embedded=True), connect(settings)
    worker.start()
    try:
        wait_for(lambda: list(read_committed(admin, settings, settings.dead_letter_topic)), "a dead letter")
    finally:
        worker.stop()
